import pg from 'pg';
import type { Column, Table } from '../../mapping/check/catalog.js';
import type { TypeCatalog } from '../../mapping/check/type-catalog.js';
import { queryOne, quoted, quotedTable, type Queryable } from '../../postgres/sql.js';

const SAMPLE_ROWS = 10_000;

/**
 * A flattened field rejects its document for a value that is no object, is twenty levels deep, or holds a text past Lucene's
 * limit. The first two paths are lax, so they look into an array.
 */
const objectsSql = (table: Table, { name }: Column): string => `
  WITH sample AS (SELECT ${quoted(name)}::jsonb AS value FROM ${quotedTable(table)} LIMIT ${SAMPLE_ROWS})
  SELECT (EXISTS (SELECT FROM sample WHERE value @? '$[*] ? (@.type() == "object")')
      OR EXISTS (SELECT FROM pg_attrdef WHERE (adrelid, adnum) = ($1, $2) AND pg_get_expr(adbin, adrelid) LIKE '_{%'))
    AND NOT EXISTS (
      SELECT FROM sample WHERE value @? '$[*] ? (@.type() != "object" && @.type() != "null")' OR value @? 'strict $.**{19 to last}'
        OR EXISTS (SELECT FROM jsonb_path_query(value, 'strict $.** ? (@.type() == "string")') part
                   WHERE octet_length(part::text) > 32000)) AS objects`;

/** Of a table's JSON columns, whether each holds objects, as far as its first rows and its default show. */
export async function jsonColumns(db: Queryable, types: TypeCatalog, table: Table): Promise<Map<string, boolean>> {
  const columns = new Map<string, boolean>();
  for (const column of table.columns) {
    if (!/^jsonb?$/.test(await types.baseName(column.typeOid))) continue;
    try {
      const found = await queryOne<{ objects: boolean }>(db, objectsSql(table, column), [table.oid, column.number]);
      columns.set(column.name, found.objects);
    } catch (error) {
      if (!(error instanceof pg.DatabaseError)) throw error;
      columns.set(column.name, false);
    }
  }
  return columns;
}
