import pg from 'pg';
import type { Table } from '../mapping/check/catalog.js';
import type { TypeCatalog } from '../mapping/check/type-catalog.js';
import { queryOne, quoted, quotedTable, type Queryable } from '../postgres/sql.js';

const SAMPLE_ROWS = 10_000;

/** Of a table's JSON columns, whether each holds objects, as far as its first rows show. One with no rows is taken to. */
export async function jsonColumns(db: Queryable, types: TypeCatalog, table: Table): Promise<Map<string, boolean>> {
  const columns = new Map<string, boolean>();
  for (const { name, typeOid } of table.columns) {
    if (!/^jsonb?$/.test(await types.baseName(typeOid))) continue;
    // The path is lax, so it looks into an array.
    const sql = `
      SELECT NOT EXISTS (SELECT FROM (SELECT ${quoted(name)}::jsonb AS value FROM ${quotedTable(table)} LIMIT ${SAMPLE_ROWS}) sample
                         WHERE value @? '$[*] ? (@.type() != "object" && @.type() != "null")') AS objects`;
    try {
      columns.set(name, (await queryOne<{ objects: boolean }>(db, sql)).objects);
    } catch (error) {
      if (!(error instanceof pg.DatabaseError)) throw error;
      columns.set(name, false);
    }
  }
  return columns;
}
