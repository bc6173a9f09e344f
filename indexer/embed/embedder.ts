import { halves } from '../support/collections.js';
import { SlotsByName } from '../support/slots.js';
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

/** Asks the provider within its limits, and tells an outage from a bad text. Each model has its own slots and troubles. */
export class Embedder {
  private readonly provider: Provider;
  private readonly slots = new SlotsByName(() => this.provider.concurrency);
  private readonly troubles = new Map<string, Trouble>();

  constructor(config: EmbeddingsConfig) {
    this.provider = config.url ? new HttpProvider(config.url, config) : new LocalProvider(config);
  }

  /**
   * Hands over each request's answers before it makes the next, so that an outage loses none that were paid for, and a
   * live change waits for one request of each load at most.
   */
  async embedAll(model: Model, texts: string[], take: Take, signal?: AbortSignal): Promise<void> {
    for (const batch of this.batches(texts)) {
      signal?.throwIfAborted();
      await this.embedBatch(model, batch, take);
    }
  }

  async embedOne(model: Model, text: string): Promise<Answer> {
    try {
      return await this.single(model, text);
    } catch (error) {
      if (!(error instanceof TextsRefused)) throw error;
      return this.afterRefusal(model, text, error);
    }
  }

  /** The length of the model's vectors. If this text is refused, no text is to blame. */
  async probe(model: Model): Promise<number> {
    try {
      return (await this.single(model, KNOWN_GOOD_TEXT)).length;
    } catch (error) {
      if (!(error instanceof TextsRefused)) throw error;
      const outage = new ProviderOutage(`${error.message} Check "model" and "dimensions".`, { misconfigured: true });
      throw this.noted(model, outage);
    }
  }

  close(): void {
    this.provider.close();
  }

  private *batches(texts: string[]): Generator<string[]> {
    let batch: string[] = [];
    let bytes = 0;
    for (const text of texts) {
      const size = Buffer.byteLength(text);
      if (batch.length >= this.provider.batchSize || (batch.length > 0 && bytes + size > REQUEST_BYTES)) {
        yield batch;
        batch = [];
        bytes = 0;
      }
      batch.push(text);
      bytes += size;
    }
    if (batch.length > 0) yield batch;
  }

  private async embedBatch(model: Model, texts: string[], take: Take): Promise<void> {
    const [first = ''] = texts;
    if (texts.length === 1) return take(new Map([[first, await this.embedOne(model, first)]]));
    const vectors = await this.request(model, texts).catch((error: unknown) => {
      if (!(error instanceof TextsRefused)) throw error;
    });
    if (vectors) return take(new Map(vectors.map((vector, at) => [texts[at] ?? '', vector])));
    for (const half of halves(texts)) await this.embedBatch(model, half, take);
  }

  private async afterRefusal(model: Model, text: string, refusal: TextsRefused): Promise<Answer> {
    if (refusal.asTooLong && text.length > SHORTEST_CUT) return this.embedOne(model, firstHalf(text));
    await this.probe(model);
    // The provider may have refused everything until a moment ago.
    return this.single(model, text).catch((error: unknown) => {
      if (!(error instanceof TextsRefused)) throw error;
      return { reason: error.message };
    });
  }

  private async single(model: Model, text: string): Promise<Float32Array> {
    const [vector = new Float32Array()] = await this.request(model, [text]);
    return vector;
  }

  private request(model: Model, texts: string[]): Promise<Float32Array[]> {
    return this.slots.run(model.model, async () => {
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
