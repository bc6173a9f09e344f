// The catalog does not tell a link by product from one by currency, and a new table has no statistics. Its rows do.
import pg from 'pg';
import { queryOne, quoted, quotedTable, type Queryable } from '../../postgres/sql.js';
import { WIDEST, type Measure } from '../follow/cost.js';
import type { NamedRelation } from '../query/model.js';
import { indexColumnsSql } from './catalog.js';

const SAMPLE_ROWS = 1000;
/** Fewer say less than the columns' types do. */
const FEWEST_ROWS = 20;

const INDEXED_SQL = `
  SELECT FROM pg_index i WHERE indrelid = $1 AND indisvalid AND indpred IS NULL AND (${indexColumnsSql('i')})[1] = ANY($2)`;

/** Whether an index begins with one of the columns. */
export async function isIndexed(db: Queryable, { oid }: NamedRelation, columns: string[]): Promise<boolean> {
  return (await db.query(INDEXED_SQL, [oid, columns])).length > 0;
}

/** By the chance that two of the first rows agree. */
async function sampled(db: Queryable, relation: NamedRelation, columns: string[]): Promise<number | undefined> {
  const row = `ROW(${columns.map((column) => quoted(column)).join(', ')})`;
  const sql = `SELECT coalesce(sum(n), 0)::int AS rows, coalesce(sum(n * (n - 1)) FILTER (WHERE value IS NOT NULL), 0)::int AS pairs
    FROM (SELECT value, count(*) AS n
          FROM (SELECT CASE WHEN ${row} IS NOT NULL THEN md5(concat(${row})) END AS value
                FROM ${quotedTable(relation)} LIMIT ${SAMPLE_ROWS}) sample GROUP BY value) counted`;
  try {
    const { rows, pairs } = await queryOne<{ rows: number; pairs: number }>(db, sql);
    if (rows < FEWEST_ROWS) return undefined;
    return Math.max(0, Math.round(WIDEST + 2 * Math.log10(pairs / rows / (rows - 1))));
  } catch (error) {
    // A mapping is also compiled before its role may read the tables.
    if (error instanceof pg.DatabaseError) return undefined;
    throw error;
  }
}

/** Ids are integers or UUIDs, and have an index. Codes, flags and states are mostly neither. */
async function guessed(db: Queryable, relation: NamedRelation, columns: string[]): Promise<number> {
  const hasId = relation.columns.some(({ name, type = '' }) => columns.includes(name) && /^(integer|uuid)$/.test(type));
  return (hasId ? 2 : 4) - Number(await isIndexed(db, relation, columns));
}

export function measureLinks(db: Queryable): Measure {
  const known = new Map<string, number>();
  return async ({ relation }, columns) => {
    const key = JSON.stringify([relation.oid, columns]);
    const width = known.get(key) ?? (await sampled(db, relation, columns)) ?? (await guessed(db, relation, columns));
    known.set(key, width);
    return width;
  };
}
