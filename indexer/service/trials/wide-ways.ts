import { rootSearches } from '../../documents/root-search.js';
import type { Plan, Rows } from '../../mapping/plan/plan.js';
import { sourcesOf, wayKeyPart, type Source } from '../../mapping/plan/sources.js';
import { keyParameters, tableSql } from '../../mapping/sql/key-sql.js';
import { sqlState } from '../../postgres/errors.js';
import { queryOne, quoted, tableLabel, type Queryable } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';

/** A way is wide if a row finds a tenth of the roots, or as many as the second number. Fewer than the third cost little. */
const [WIDE_SHARE, WIDE_ROOTS, FEWEST_ROOTS] = [0.1, 20_000, 100];
/** Each of three currencies has a third of the prices, and no way could find fewer. */
const ROWS_FOR_EACH_ROOT = 5;
const TRIED_ROWS = 5;
/** A search that takes longer scans a table, and is named for that. */
const SEARCH_TIMEOUT_MS = 2000;

async function rowsUpTo(db: Queryable, rows: Rows, most: number): Promise<number> {
  const sql = `SELECT count(*)::int FROM (SELECT FROM ${tableSql(rows)} LIMIT ${Math.ceil(most)}) first`;
  return (await queryOne<{ count: number }>(db, sql)).count;
}

/** The median, for some of the table's first rows. */
async function rootsOfARow(db: Queryable, plan: Plan, at: number, { rows, keyColumns }: Source): Promise<number> {
  const [search] = rootSearches(plan, at);
  if (!search) return 0;
  const texts = keyColumns.map((name) => `CASE WHEN num_nulls(${quoted(name)}) = 0 THEN concat(${quoted(name)}) END`);
  const sample = `SELECT key FROM (SELECT ARRAY[${texts.join(', ')}]::text[] AS key FROM ${tableSql(rows)} LIMIT 1000) first
    ORDER BY md5(key::text) LIMIT ${TRIED_ROWS}`;
  const count = `SELECT count(*)::int FROM (${search.sql(1)} LIMIT ${WIDE_ROOTS}) found`;
  const counts: number[] = [];
  try {
    for (const { key } of await db.query<{ key: (string | null)[] }>(sample)) {
      const values = keyParameters([key.map(wayKeyPart)], search.parameters);
      counts.push((await queryOne<{ count: number }>(db, count, values)).count);
    }
  } catch (error) {
    // It timed out, or a user's condition failed on the row, as it may.
    if (!sqlState(error)) throw error;
  }
  return counts.sort((a, b) => a - b)[Math.floor(counts.length / 2)] ?? 0;
}

/** Tries each way with real rows, and names those that reach much of the index. The session is not used afterwards. */
export async function wideWays(session: Queryable, plan: Plan): Promise<string[]> {
  if (!plan.uses) return [];
  const roots = await rowsUpTo(session, plan.root, WIDE_ROOTS / WIDE_SHARE);
  if (roots < FEWEST_ROOTS) return [];
  await session.query(`SET statement_timeout = ${SEARCH_TIMEOUT_MS}; SET enable_hashjoin = on`);
  const warnings: string[] = [];
  for (const [at, source] of sourcesOf(plan).entries()) {
    if (!source.way?.routes.length) continue;
    const found = await rootsOfARow(session, plan, at, source);
    if (found < Math.max(FEWEST_ROOTS, WIDE_SHARE * roots)) continue;
    const many = (ROWS_FOR_EACH_ROOT * roots) / found;
    if ((await rowsUpTo(session, source.rows, many)) < many) continue;
    warnings.push(
      `A change of one row of "${tableLabel(source.rows.table)}" builds ${found < WIDE_ROOTS ? 'about' : 'over'} ${found} documents, ` +
        `by the way that "aftercommit preview ${plan.index} --follows" shows. If fewer depend on it, link it by a narrower condition too. ` +
        'If it has one, "aftercommit reindex --setup" chooses the way anew.',
    );
  }
  return unique(warnings);
}
