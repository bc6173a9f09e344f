import { createHash } from 'node:crypto';
import type { JsonObject } from '../mapping/read/definition.js';
import type { SearchClient } from '../search/client.js';
import { describeError, SearchOutage, type ErrorBody } from '../search/errors.js';
import { createSideIndex } from '../search/side-index.js';
import { chunks } from '../support/collections.js';
import type { Model } from './provider.js';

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
  stamp: { if_seq_no: number; if_primary_term: number };
}

export type Change = [action: JsonObject, body?: object];

const IDS_A_REQUEST = 500;
const CONFLICT = 409;

export function keyOf({ model, dimensions }: Model, input: string): string {
  return createHash('sha256')
    .update(JSON.stringify([model, dimensions ?? null, input]))
    .digest('hex');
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
    readonly search: SearchClient,
    alias: string,
  ) {
    this.name = vectorCacheName(alias);
  }

  async read(ids: string[]): Promise<StoredEntry[]> {
    type Got = {
      _id: string;
      found?: boolean;
      error?: ErrorBody;
      _source: Entry;
      _seq_no: number;
      _primary_term: number;
    };
    const stored: StoredEntry[] = [];
    for (const some of chunks(ids, IDS_A_REQUEST)) {
      const request = { path: [this.name, '_mget'], body: { ids: some } };
      const { docs } = await this.search.json<{ docs: Got[] }>({ method: 'POST', ...request });
      for (const { _id: id, found, error, _source: entry, _seq_no: sequence, _primary_term: term } of docs) {
        if (found) stored.push({ id, entry, stamp: { if_seq_no: sequence, if_primary_term: term } });
        else if (error?.type === 'index_not_found_exception') this.isCreated = false;
        // Taken for a miss, it would be paid for again.
        else if (error) throw this.outage('read', error);
      }
    }
    return stored;
  }

  /** Gives the ids that another writer was first to change. */
  async write(changes: Change[]): Promise<string[]> {
    if (changes.length === 0) return [];
    if (!this.isCreated) await createSideIndex(this.search, this.name);
    this.isCreated = true;
    type Reply = { items: Record<string, { _id: string; status: number; error?: ErrorBody }>[] };
    const conflicts: string[] = [];
    for (const some of chunks(changes, IDS_A_REQUEST)) {
      const bulkBody = Buffer.from(
        some
          .flat()
          .map((line) => `${JSON.stringify(line)}\n`)
          .join(''),
      );
      const { items } = await this.search.json<Reply>({ method: 'POST', path: [this.name, '_bulk'], bulkBody });
      for (const { _id: id, status, error } of items.flatMap((item) => Object.values(item))) {
        if (status === CONFLICT) conflicts.push(id);
        else if (error && error.type !== 'document_missing_exception') throw this.outage('write', error, status);
      }
    }
    return conflicts;
  }

  private outage(verb: string, error: ErrorBody, status?: number): SearchOutage {
    return new SearchOutage(`Cannot ${verb} ${this.name}: ${describeError(error)}.`, { status });
  }
}
