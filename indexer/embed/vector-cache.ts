import { hash } from 'node:crypto';
import { describeError, SearchOutage } from '../search/errors.js';
import { chunks } from '../support/collections.js';
import type { Model } from './provider.js';
import type { Stamp, SideStore, Change } from '../search/server.js';

/** The vector of a text, or one of the cache's own notes. */
export interface Entry {
  /** 32-bit floats, in base64. */
  vector?: string;
  /** The last sweep found no document with its text. */
  unused?: boolean;
  length?: number;
  sweptAt?: number;
}

export interface StoredEntry {
  id: string;
  entry: Entry;
  stamp: Stamp;
}

const IDS_A_REQUEST = 500;

export function keyOf({ model, dimensions, pooling = 'mean' }: Model, input: string): string {
  return hash('sha256', JSON.stringify([model, dimensions ?? null, input, ...(pooling === 'mean' ? [] : [pooling])]));
}

export function encoded(vector: Float32Array): string {
  return Buffer.from(vector.buffer, vector.byteOffset, vector.byteLength).toString('base64');
}

export function decoded(text: string): Float32Array {
  return new Float32Array(Uint8Array.from(Buffer.from(text, 'base64')).buffer);
}

export function vectorCacheName(alias: string): string {
  return `${alias}-aftercommit-vectors`;
}

/** The side index of one alias. It outlives every generation, and holds no text. */
export class VectorCache {
  readonly name: string;
  private isCreated = false;

  constructor(
    readonly search: SideStore,
    alias: string,
  ) {
    this.name = vectorCacheName(alias);
  }

  async read(ids: string[]): Promise<StoredEntry[]> {
    const { name } = this;
    const stored: StoredEntry[] = [];
    for (const some of chunks(
      ids.map((id) => ({ name, id })),
      IDS_A_REQUEST,
    )) {
      for (const [at, { entry, stamp, error }] of (await this.search.readEntries(some)).entries()) {
        if (entry?.vector ?? entry?.length ?? entry?.sweptAt) stored.push({ id: some[at]!.id, entry, stamp });
        else if (error?.type === 'index_not_found_exception') this.isCreated = false;
        // Taken for a miss, it would be paid for again.
        else if (error) throw new SearchOutage(`Cannot read ${name}: ${describeError(error)}.`);
      }
    }
    return stored;
  }

  /** Gives the ids that another writer was first to change. */
  async write(changes: Change[]): Promise<string[]> {
    if (changes.length === 0) return [];
    if (!this.isCreated) await this.search.createSideIndex(this.name);
    this.isCreated = true;
    return this.search.writeEntries(this.name, changes);
  }
}
