import type { Embed } from '../mapping/read/definition.js';
import type { SideStore } from '../search/server.js';
import { UsageError } from '../support/errors.js';
import { Embedder } from './embedder.js';
import type { EmbeddingsConfig } from './provider.js';
import { inputOf } from './texts.js';
import { Vectors } from './vectors.js';

/** Nine digits tell any two 32-bit floats apart. */
export function numbersOf(vector: Float32Array): number[] {
  return Array.from(vector, (number) => Number(number.toPrecision(9)));
}

/** One provider for the whole process, and the vectors of each index. */
export class Embeddings {
  readonly embedder: Embedder;
  private readonly byAlias = new Map<string, Vectors>();

  constructor(
    private readonly search: SideStore,
    config: EmbeddingsConfig,
  ) {
    this.embedder = new Embedder(config);
  }

  of(index: string, alias: string): Vectors {
    const vectors = this.byAlias.get(alias) ?? new Vectors(this.search, this.embedder, index, alias);
    this.byAlias.set(alias, vectors);
    return vectors;
  }

  /** Queries are not cached: anyone who can search could fill the cache. */
  async query(embed: Embed, text: string): Promise<number[]> {
    const answer = await this.embedder.embedOne(embed, inputOf(embed.queryPrefix, text));
    if (answer instanceof Float32Array) return numbersOf(answer);
    throw new UsageError(`This text cannot be embedded: ${answer.reason}`);
  }
}
