import { keyPageSql } from '../mapping/sql/key-sql.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import type { Pool } from '../postgres/pool.js';
import { readKeys } from '../postgres/rows.js';

export interface Paging {
  /** Asked for each page. */
  size: () => number;
  after?: Key;
  /** A condition on the root's row. */
  filter?: string;
  retrying?: (read: () => Promise<Key[]>) => Promise<Key[]>;
}

/** Every root's key, in key order, a page at a time. No transaction stays open between pages. */
export async function* keyPages(
  pool: Pool,
  plan: Plan,
  { size, after, filter, retrying = (read) => read() }: Paging,
): AsyncGenerator<Key[]> {
  for (let last = after; ;) {
    const [text, values] = [keyPageSql(plan, size(), { first: !last, filter }), last ?? []];
    const keys = await retrying(() => readKeys(pool, { text }, values));
    last = keys.at(-1);
    if (!last) return;
    yield keys;
  }
}

/** Keeps the rows of some partitions. Their bounds let the planner leave out the others, on which we may have no rights. */
export async function partitionFilter(pool: Pool, partitions: number[]): Promise<string> {
  const sql = `SELECT oid, coalesce(pg_get_partition_constraintdef(oid), 'true') AS bounds FROM pg_class WHERE oid = ANY($1::oid[])`;
  const found = await pool.query<{ oid: number; bounds: string }>(sql, [partitions]);
  return found.map(({ oid, bounds }) => `(tableoid = ${oid} AND ${bounds})`).join(' OR ') || 'false';
}
