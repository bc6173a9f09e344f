import { Caution, sendOrBlame, keepFailing } from '../support/blame.js';
import { Sizes } from '../support/sizes.js';
import { slotsByName } from '../support/serial.js';
import { sleep } from '../support/time.js';
import { HttpProvider } from './http-provider.js';
import { LocalProvider } from './local-provider.js';
import { ProviderOutage, TextsRefused, type EmbeddingsConfig, type Model, type Provider } from './provider.js';
import { firstHalf } from './texts.js';

/** A vector, or why the provider takes other texts and not this one. */
export type Answer = Float32Array | { reason: string };

/** A token has at least one byte, and OpenAI takes 300,000 in a request. */
const REQUEST_BYTES = 250_000;
const KNOWN_GOOD_TEXT = 'aftercommit';
/** Every model takes this much, so a refusal of less has another cause, whatever it says. */
const SHORTEST_CUT = 128;

type Take = (answers: Map<string, Answer>) => Promise<void>;

interface Trouble {
  outage: ProviderOutage;
  notBefore: number;
}

/** An experiment waits for a provider that asks for so long a pause. A longer one is an outage. */
const LONGEST_PAUSE_MS = 20_000;
/** Far more batches than fail at once. */
const REMEMBERED_FAILURES = 200;

/** As long as the text, and of at least as many tokens. */
function standInFor(text: string): string {
  return ''.padEnd(Buffer.byteLength(text), 'a 1 ');
}

type Failure = TextsRefused | ProviderOutage;

/** Asks the provider within its limits, and tells an outage from a bad text. Each model has its own slots, sizes and troubles. */
export class Embedder {
  private readonly provider: Provider;
  private readonly slots = slotsByName(() => this.provider.concurrency);
  private readonly troubles = new Map<string, Trouble>();
  private readonly sizes = new Map<string, Sizes>();
  /** The first text of each batch that has failed lately. A first failure is taken for an outage, and costs no further request. */
  private readonly failed = new Set<string>();
  private readonly caution = new Caution();

  constructor(config: EmbeddingsConfig) {
    this.provider = config.url ? new HttpProvider(config.url, config) : new LocalProvider(config);
  }

  /**
   * Hands over each request's answers before it makes the next, so that an outage loses none that were paid for, and a
   * live change waits for one request of each load at most.
   */
  async embedAll(model: Model, texts: string[], take: Take, signal?: AbortSignal): Promise<void> {
    const sizes = this.sizes.get(model.model) ?? new Sizes({ items: this.provider.batchSize, bytes: REQUEST_BYTES });
    this.sizes.set(model.model, sizes);
    let suspected = false;
    await sendOrBlame<string, Failure>(texts, {
      sizes,
      bytesOf: (text) => Buffer.byteLength(text),
      send: async (batch) => {
        signal?.throwIfAborted();
        const result = await this.attempt(model, batch, suspected || batch.some((text) => this.failed.has(text)));
        if (Array.isArray(result)) return take(new Map(result.map((vector, at) => [batch[at] ?? '', vector])));
        suspected = true;
        return { why: result, size: result instanceof ProviderOutage && result.ofRate ? 'not the cause' : undefined };
      },
      blame: async (text, failure) => take(new Map([[text, await this.answerDespite(model, text, failure)]])),
    });
  }

  async embedOne(model: Model, text: string, suspected = false): Promise<Answer> {
    const result = await this.attempt(model, [text], suspected);
    return Array.isArray(result) ? (result[0] ?? new Float32Array()) : this.answerDespite(model, text, result);
  }

  /** The length of the model's vectors. If this text is refused, no text is to blame. */
  async probe(model: Model): Promise<number> {
    try {
      return (await this.request(model, [KNOWN_GOOD_TEXT]))[0]?.length ?? 0;
    } catch (error) {
      if (!(error instanceof TextsRefused)) throw error;
      throw this.noted(
        model,
        new ProviderOutage(`${error.message} Check "model" and "dimensions".`, { misconfigured: true }),
      );
    }
  }

  close(): void {
    this.provider.close();
  }

  /** The vectors, or a failure that is the texts' own. An outage is thrown. */
  private async attempt(model: Model, texts: string[], suspected: boolean): Promise<Float32Array[] | Failure> {
    const send = (): Promise<Float32Array[] | Failure> =>
      this.request(model, texts).catch((error: unknown) => {
        if (error instanceof TextsRefused || (error instanceof ProviderOutage && !error.misconfigured)) return error;
        throw error;
      });
    const wasPaused = this.pauseOf(model) > 0;
    let result = await send();
    if (Array.isArray(result)) for (const text of texts) this.failed.delete(text);
    // A refusal needs no proof, unless it is to be held against one text.
    if (Array.isArray(result) || (result instanceof TextsRefused && (texts.length > 1 || result.asTooLong)))
      return result;
    if (result instanceof ProviderOutage) {
      this.failed.add(texts[0] ?? '');
      for (const oldest of [...this.failed].slice(0, -REMEMBERED_FAILURES)) this.failed.delete(oldest);
      if (!suspected || wasPaused) throw result;
    }
    const fails = async (): Promise<boolean> => !Array.isArray((result = await send()));
    if (result instanceof TextsRefused) await this.control(model).then(fails);
    else await keepFailing(texts, () => this.control(model), fails, this.caution);
    return result;
  }

  private async control(model: Model): Promise<void> {
    const pauseMs = this.pauseOf(model);
    // A timer may fire a millisecond early.
    if (pauseMs > 0 && pauseMs < LONGEST_PAUSE_MS) await sleep(pauseMs + 2);
    await this.probe(model);
  }

  /** For a text that fails by itself. If a harmless one of its length fails too, it is the length, and the text is cut. */
  private async answerDespite(model: Model, text: string, failure: Failure): Promise<Answer> {
    const isLong = text.length > SHORTEST_CUT;
    const ofRate = failure instanceof ProviderOutage && failure.ofRate;
    if (isLong && failure instanceof TextsRefused && failure.asTooLong)
      return this.embedOne(model, firstHalf(text), true);
    await this.control(model);
    if (!(isLong || ofRate) || Array.isArray(await this.attempt(model, [standInFor(text)], true)))
      return { reason: failure.message };
    if (ofRate) throw failure;
    return this.embedOne(model, firstHalf(text), true);
  }

  private pauseOf({ model }: Model): number {
    return (this.troubles.get(model)?.notBefore ?? 0) - performance.now();
  }

  private request(model: Model, texts: string[]): Promise<Float32Array[]> {
    return this.slots(model.model, async () => {
      const trouble = this.troubles.get(model.model);
      if (trouble && performance.now() < trouble.notBefore) throw trouble.outage;
      try {
        const vectors = await this.provider.embed(model, texts);
        const { dimensions } = model;
        const other = vectors.find(({ length }) => length !== (dimensions ?? length));
        if (other) {
          const problem = `The model "${model.model}" gives ${other.length} dimensions, and not ${dimensions}.`;
          throw new ProviderOutage(`${problem} Correct or remove "dimensions".`, { misconfigured: true });
        }
        // An answer to an earlier request does not end the pause that a later one was told.
        if (performance.now() >= (this.troubles.get(model.model)?.notBefore ?? 0)) this.troubles.delete(model.model);
        return vectors;
      } catch (error) {
        throw error instanceof ProviderOutage ? this.noted(model, error) : error;
      }
    });
  }

  private noted({ model }: Model, outage: ProviderOutage): ProviderOutage {
    const notBefore = Math.max(this.troubles.get(model)?.notBefore ?? 0, performance.now() + outage.retryAfterMs);
    this.troubles.set(model, { outage, notBefore });
    return outage;
  }
}
