// This folder turns texts into vectors, and sees that each text is paid for once.
import type { SideStore, Change } from '../search/server.js';
import { unique } from '../support/collections.js';
import { counters } from '../support/counters.js';
import { endsWithin } from '../support/time.js';
import type { Answer, Embedder } from './embedder.js';
import { ProviderOutage, type Model } from './provider.js';
import { decoded, encoded, keyOf, VectorCache } from './vector-cache.js';

/** By input. One that has no answer waits for the outage to end. */
export interface Answers {
  answers: Map<string, Answer>;
  outage?: ProviderOutage;
}

/** The vectors of one index: from its cache, or else from the provider. */
export class Vectors {
  readonly cache: VectorCache;
  /** By key, what some job of this process is getting. It gives nothing if that job fails. */
  private readonly underWay = new Map<string, Promise<Answer | undefined>>();
  /** Paid for while the search server took no writes. */
  private readonly unsaved = new Map<string, Float32Array>();
  private readonly lengths = new Map<string, Promise<number>>();

  constructor(
    search: SideStore,
    private readonly embedder: Embedder,
    private readonly index: string,
    alias: string,
  ) {
    this.cache = new VectorCache(search, alias);
  }

  /** Asks no provider, and writes nothing. */
  async known(model: Model, inputs: string[]): Promise<Answers> {
    const byKey = new Map(inputs.map((input) => [keyOf(model, input), input]));
    const stored = await this.cache.read([...byKey.keys()]);
    return { answers: new Map(stored.map(({ id, entry }) => [byKey.get(id) ?? '', decoded(entry.vector ?? '')])) };
  }

  /** With `silenceMs`, it gives what it has once the provider has not answered for so long, and asks for no more. */
  async get(model: Model, inputs: string[], silenceMs?: number): Promise<Answers> {
    const answers = new Map<string, Answer>();
    const leaving = new AbortController();
    const work = this.gather(model, inputs, answers, leaving.signal);
    for (let known = 0; silenceMs !== undefined && !(await endsWithin(silenceMs, work)); known = answers.size) {
      if (answers.size > known) continue;
      leaving.abort();
      return { answers };
    }
    return work;
  }

  private async gather(
    model: Model,
    inputs: string[],
    answers: Map<string, Answer>,
    signal: AbortSignal,
  ): Promise<Answers> {
    for (let rest = unique(inputs); rest.length > 0; rest = rest.filter((input) => !answers.has(input))) {
      const all = rest.map((input) => ({ input, key: keyOf(model, input) }));
      const shared = all.flatMap(({ input, key }) => {
        const coming = this.underWay.get(key);
        return coming ? [{ input, coming }] : [];
      });
      const own = new Map(all.filter(({ key }) => !this.underWay.has(key)).map(({ input, key }) => [key, input]));
      try {
        await this.obtain(model, own, answers, signal);
      } catch (error) {
        if (error instanceof ProviderOutage) return { answers, outage: error };
        throw error;
      }
      for (const { input, coming } of shared) {
        const answer = await coming;
        if (answer) answers.set(input, answer);
        if (answer instanceof Float32Array) counters.embeddingCacheHits.inc({ index: this.index });
      }
    }
    return { answers };
  }

  /** The provider is asked once for each model, so that a rebuild needs none. Callers who overlap share the answer. */
  lengthOf(model: Model): Promise<number> {
    const id = `length-${keyOf(model, '')}`;
    const find = async (): Promise<number> => {
      const [stored] = await this.cache.read([id]);
      if (stored?.entry.length) return stored.entry.length;
      const length = await this.embedder.probe(model);
      await this.cache.write([{ verb: 'index', id, entry: { length } }]);
      return length;
    };
    const length = this.lengths.get(id) ?? find().finally(() => this.lengths.delete(id));
    this.lengths.set(id, length);
    return length;
  }

  /** The keys count as under way from before the look at the cache, or two jobs could both miss. */
  private async obtain(
    model: Model,
    inputs: Map<string, string>,
    answers: Map<string, Answer>,
    signal: AbortSignal,
  ): Promise<void> {
    const { index } = this;
    const open = new Map<string, (answer?: Answer) => void>();
    for (const key of inputs.keys()) this.underWay.set(key, new Promise((resolve) => open.set(key, resolve)));
    const settle = (key: string, answer?: Answer): void => {
      if (answer) answers.set(inputs.get(key) ?? '', answer);
      open.get(key)?.(answer);
      if (open.delete(key)) this.underWay.delete(key);
    };
    try {
      await this.save(new Map(this.unsaved));
      const stored = await this.cache.read([...inputs.keys()]);
      const revived = stored.filter(({ entry }) => entry.unused);
      await this.cache.write(revived.map(({ id, entry }) => ({ verb: 'index', id, entry: { vector: entry.vector } })));
      for (const { id, entry } of stored) settle(id, decoded(entry.vector ?? ''));
      counters.embeddingCacheHits.inc({ index }, stored.length);

      const missing = [...open.keys()].map((key) => inputs.get(key) ?? '');
      await this.embedder.embedAll(
        model,
        missing,
        async (batch) => {
          const vectors = new Map<string, Float32Array>();
          for (const [input, answer] of batch) {
            if (answer instanceof Float32Array) vectors.set(keyOf(model, input), answer);
            else settle(keyOf(model, input), answer);
          }
          counters.textsEmbedded.inc({ index }, vectors.size);
          for (const [key, vector] of await this.save(vectors)) settle(key, vector);
        },
        signal,
      );
    } finally {
      for (const key of open.keys()) settle(key);
    }
  }

  /** Gives what the cache holds afterwards. A provider's answers differ slightly, so the first that is stored counts. */
  private async save(vectors: Map<string, Float32Array>): Promise<Map<string, Float32Array>> {
    const changes = [...vectors].map(([key, vector]): Change => ({
      verb: 'create',
      id: key,
      entry: { vector: encoded(vector) },
    }));
    const conflicts = await this.cache.write(changes).catch((error: unknown) => {
      for (const [key, vector] of vectors) this.unsaved.set(key, vector);
      throw error;
    });
    for (const key of vectors.keys()) this.unsaved.delete(key);
    const earlier = await this.cache.read(conflicts);
    return new Map([...vectors, ...earlier.map(({ id, entry }) => [id, decoded(entry.vector ?? '')] as const)]);
  }
}
