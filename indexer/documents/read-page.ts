import { createHash } from 'node:crypto';
import pg from 'pg';
import { documentId } from '../mapping/document-id.js';
import { documentsSql } from '../mapping/document-sql.js';
import { keyParameters, type Key } from '../mapping/key-sql.js';
import type { Plan } from '../mapping/plan.js';
import type { Pool } from '../postgres/pool.js';
import { Snapshot } from '../postgres/snapshot.js';

/** For sessions that build documents: every statement is a lookup by key, so one index plan serves all its runs. */
export const BUILD_SETTINGS = {
  plan_cache_mode: 'force_generic_plan',
  enable_seqscan: 'off',
  cursor_tuple_fraction: '1',
};

export interface Statement {
  name: string;
  text: string;
}

export function prepared(text: string): Statement {
  return { name: createHash('sha1').update(text).digest('hex'), text };
}

/** Streams a statement's rows as arrays of text, so that the caller decides what is kept. */
export function eachRow(
  pool: Pool,
  statement: Partial<Statement> & { text: string },
  values: unknown[],
  take: (row: (string | null)[]) => void,
): Promise<void> {
  const run = (client: pg.Client): Promise<void> =>
    new Promise((resolve, reject) => {
      const config: pg.QueryArrayConfig = { ...statement, values, rowMode: 'array' };
      const query = new pg.Query(config);
      query.on('row', (row) => take(row as (string | null)[]));
      query.on('error', reject);
      query.on('end', () => resolve());
      client.query(query);
    });
  return pool.withSession((session) => session.use(run));
}

export async function readKeys(pool: Pool, statement: { text: string }, values: unknown[]): Promise<Key[]> {
  const keys: Key[] = [];
  await eachRow(pool, statement, values, (row) => keys.push(row as Key));
  return keys;
}

export interface Built {
  key: Key;
  routing: string;
  /** `too large` for any request, or `deferred` because the page was full. */
  content: { json: string; bytes: number } | 'too large' | 'deferred';
}

export interface Page {
  snapshot: Snapshot;
  /** What the reader's extra condition gave. */
  flag: boolean;
  /** By id. A key that is not here has no document. */
  documents: Map<string, Built>;
}

/** The most that a page keeps in memory, apart from its first document. */
const PAGE_BYTES = 4 * 1024 * 1024;

export interface PageReaderOptions {
  maxDocumentBytes: number;
  withContent?: boolean;
  flagSql?: string;
}

/** Builds pages of documents, each in one statement that also tells which transactions it saw. */
export class PageReader {
  private readonly statement: Statement;
  /** How many keys are likely to fill a page, going by the last one. */
  size = Infinity;

  constructor(
    private readonly pool: Pool,
    private readonly plan: Plan,
    { maxDocumentBytes, withContent = true, flagSql = 'false' }: PageReaderOptions,
  ) {
    const keys = plan.id.map((_, at) => `k${at}`);
    // OFFSET 0 keeps the planner from building each document twice.
    this.statement = prepared(`
      SELECT pg_current_snapshot()::text, (${flagSql})::text, ${keys.map(() => 'NULL::text').join(', ')}
      UNION ALL
      SELECT CASE WHEN octet_length(json) <= ${maxDocumentBytes} THEN json END, routing, ${keys.join(', ')}
      FROM (${documentsSql(plan, { withContent })}\nOFFSET 0) documents`);
  }

  async read(keys: readonly Key[]): Promise<Page> {
    const documents = new Map<string, Built>();
    let header: (string | null)[] = [];
    let total = 0;
    await eachRow(this.pool, this.statement, keyParameters(keys, this.plan.id.length), (row) => {
      const [json, routing] = row;
      if (row[2] === null) return void (header = row);
      const key = row.slice(2) as Key;
      const bytes = typeof json === 'string' ? Buffer.byteLength(json) : 0;
      const fits = total === 0 || total + bytes <= PAGE_BYTES;
      total += bytes;
      const content = typeof json !== 'string' ? 'too large' : fits ? { json, bytes } : 'deferred';
      documents.set(documentId(key), { key, routing: routing ?? '', content });
    });
    if (total > 0) this.size = Math.max(1, Math.floor((0.8 * PAGE_BYTES * documents.size) / total));
    return { snapshot: new Snapshot(header[0] ?? ''), flag: header[1] === 'true', documents };
  }
}
