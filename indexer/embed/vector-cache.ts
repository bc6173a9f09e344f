import { createHash } from 'node:crypto';
import type { JsonObject } from '../mapping/read/definition.js';
import type { SearchClient } from '../search/transport/client.js';
import { describeError, Refusal, SearchOutage, type ErrorBody } from '../search/errors.js';
import { createSideIndex, documentOf, ENTRY_QUERY, entryOf, type Got } from '../search/admin/side-index.js';
import { chunks } from '../support/collections.js';
import type { Model } from './provider.js';
import { requestSizes } from '../search/write/bulk.js';
import { sendOrBlame, type Fault, keepFailing } from '../support/blame.js';
import type { Sizes } from '../support/sizes.js';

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
const TOO_LARGE = 413;
/** A request that changes nothing. */
const CONTROL = '{"delete":{"_id":"aftercommit-probe"}}\n';

export function keyOf({ model, dimensions, pooling = 'mean' }: Model, input: string): string {
  return createHash('sha256')
    .update(JSON.stringify([model, dimensions ?? null, input, ...(pooling === 'mean' ? [] : [pooling])]))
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
  private readonly sizes: Sizes;

  constructor(
    readonly search: SearchClient,
    alias: string,
    maxRequestBytes: number,
  ) {
    this.sizes = requestSizes(maxRequestBytes);
    this.name = vectorCacheName(alias);
  }

  async read(ids: string[]): Promise<StoredEntry[]> {
    const stored: StoredEntry[] = [];
    for (const some of chunks(ids, IDS_A_REQUEST)) {
      const request = { path: [this.name, '_mget'], query: ENTRY_QUERY, body: { ids: some } };
      const { docs } = await this.search.json<{ docs: Got[] }>({ method: 'POST', ...request });
      for (const got of docs) {
        const { _id: id, error, _seq_no: sequence, _primary_term: term } = got;
        const entry = entryOf<Entry>(got);
        if (entry.vector ?? entry.length ?? entry.sweptAt)
          stored.push({ id, entry, stamp: { if_seq_no: sequence, if_primary_term: term } });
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
    const conflicts: string[] = [];
    const lines = changes.map(([action, entry]) =>
      [action, ...(entry ? [documentOf(entry)] : [])].map((line) => `${JSON.stringify(line)}\n`).join(''),
    );
    await sendOrBlame<string, Error>(lines, {
      sizes: this.sizes,
      bytesOf: (line) => line.length,
      send: (part) => this.writePart(part, conflicts),
      // Entries are all alike, so one that fails by itself shows that none can be written.
      blame: (_, error) => Promise.reject(this.outage('write', { reason: error.message })),
    });
    return conflicts;
  }

  private async writePart(lines: string[], conflicts: string[]): Promise<Fault<Error> | void> {
    type Reply = { items: Record<string, { _id: string; status: number; error?: ErrorBody }>[] };
    const post = (body: string): Promise<Reply> =>
      this.search.json<Reply>({ method: 'POST', path: [this.name, '_bulk'], bulkBody: Buffer.from(body) });
    let reply!: Reply | Refusal | SearchOutage;
    const fails = async (): Promise<boolean> => {
      reply = await post(lines.join('')).catch((error: unknown) => {
        if (error instanceof Refusal || error instanceof SearchOutage) return error;
        throw error;
      });
      return reply instanceof Error;
    };
    await fails();
    if (reply instanceof Refusal && reply.status === TOO_LARGE) return { why: reply, size: 'too large' };
    if (reply instanceof Error && lines.length > 1) await keepFailing(lines, () => post(CONTROL), fails);
    if (reply instanceof Error) return { why: reply };
    for (const { _id: id, status, error } of reply.items.flatMap((item) => Object.values(item))) {
      if (status === CONFLICT) conflicts.push(id);
      else if (error && error.type !== 'document_missing_exception') throw this.outage('write', error, status);
    }
  }

  private outage(verb: string, error: ErrorBody, status?: number): SearchOutage {
    return new SearchOutage(`Cannot ${verb} ${this.name}: ${describeError(error)}.`, { status });
  }
}
