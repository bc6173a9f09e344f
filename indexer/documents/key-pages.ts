import { keyPageSql } from '../mapping/sql/key-sql.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import type { Pool } from '../postgres/pool.js';
import { readKeys } from '../postgres/rows.js';
import { keyRanges, keyRangeSql } from '../mapping/sql/value-key-sql.js';

export interface Paging {
  /** Asked for each page. */
  size: () => number;
  after?: Key;
  /** A condition on the root's row. */
  filter?: string;
  retrying?: (read: () => Promise<Key[]>) => Promise<Key[]>;
}

/** `end` is what to give as `after`, to go on behind the page. */
export type KeyPage = Key[] & { end?: Key };

/** Every root's key, in key order, a page at a time. No transaction stays open between pages. */
export async function* keyPages(pool: Pool, plan: Plan, paging: Paging): AsyncGenerator<KeyPage, void> {
  const { size, after, filter, retrying = (read) => read() } = paging;
  if (plan.keys) return yield* valuePages(pool, plan, { size, after, retrying });
  for (let last = after; ;) {
    const [text, values] = [keyPageSql(plan, size(), { first: !last, filter }), last ?? []];
    const keys = await retrying(() => readKeys(pool, { text }, values));
    last = keys.at(-1);
    if (!last) return;
    yield Object.assign(keys, { end: last });
  }
}

/** Range after range, each in the order of its root's columns. So an end is the range's number, and the values of those. */
async function* valuePages(
  pool: Pool,
  plan: Plan,
  { size, after = ['0'], retrying }: Paging & Required<Pick<Paging, 'retrying'>>,
): AsyncGenerator<KeyPage, void> {
  const ranges = keyRanges(plan);
  let [at, last] = [Number(after[0]), after.slice(1)];
  for (let range = ranges[at]; range; range = ranges[at]) {
    const [text, values] = [keyRangeSql(plan, range, size(), { first: last.length === 0 }), last];
    const rows = await retrying(() => readKeys(pool, { text }, values));
    last = rows.at(-1)?.slice(plan.id.length) ?? [];
    if (last.length === 0) at++;
    const keys = rows.map((row) => row.slice(0, plan.id.length));
    if (keys.length > 0) yield Object.assign(keys, { end: [String(at), ...last] });
  }
}

/** Keeps the rows of some partitions. Their bounds let the planner leave out the others, on which we may have no rights. */
export async function partitionFilter(pool: Pool, partitions: number[]): Promise<string> {
  const sql = `SELECT oid, coalesce(pg_get_partition_constraintdef(oid), 'true') AS bounds FROM pg_class WHERE oid = ANY($1::oid[])`;
  const found = await pool.query<{ oid: number; bounds: string }>(sql, [partitions]);
  return found.map(({ oid, bounds }) => `(tableoid = ${oid} AND ${bounds})`).join(' OR ') || 'false';
}
