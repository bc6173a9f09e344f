import { keeperOf, KEEPERS, type Keeper } from './keepers.js';
import { prepared, quotedTable, tableLabel, type Queryable, type TableName } from '../../postgres/sql.js';

export interface Column {
  name: string;
  number: number;
  typeOid: number;
  typmod: number;
  notNull: boolean;
  /** For a generated column, the numbers of the columns that it is computed from. */
  generatedFrom: number[] | null;
  /** Its SQL name, if it is not the default. */
  collation?: string | null;
  /** Texts that differ may be equal under it. */
  nondeterministic?: boolean | null;
}

export interface ForeignKey {
  from: TableName & { oid: number };
  to: TableName & { oid: number };
  /** Pairs of the referencing and the referenced column. */
  columns: [string, string][];
}

export interface Table extends TableName {
  oid: number;
  /** `pg_class.relkind` and `relpersistence`. */
  kind: string;
  persistence: string;
  columns: Column[];
  primaryKey: string[];
  /** Column sets with a whole, valid unique index; the primary key is one. */
  uniqueKeys: string[][];
  /** Those that point from this table, and those that point at it. */
  foreignKeys: ForeignKey[];
  /** An extension keeps its rows elsewhere. */
  keptBy?: Keeper;
}

/** SQL for the names of an index's key columns, in order. `index` is a row of `pg_index`. */
export function indexColumnsSql(index: string): string {
  return `ARRAY(SELECT a.attname::text FROM unnest(${index}.indkey::int2[]) WITH ORDINALITY k(number, place)
                LEFT JOIN pg_attribute a ON a.attrelid = ${index}.indrelid AND a.attnum = k.number
                WHERE k.place <= ${index}.indnkeyatts ORDER BY k.place)`;
}

const tableRefSql = (oid: string): string => `
  (SELECT json_build_object('oid', r.oid::int8, 'schema', s.nspname, 'name', r.relname)
   FROM pg_class r JOIN pg_namespace s ON s.oid = r.relnamespace WHERE r.oid = ${oid})`;

const TABLES_SQL = `
  SELECT c.oid, n.nspname AS schema, c.relname AS name, c.relkind AS kind, c.relpersistence AS persistence,
    (SELECT coalesce(json_agg(json_build_object(
        'name', attname, 'number', attnum, 'typeOid', atttypid::int8, 'typmod', atttypmod, 'notNull', attnotnull,
        'collation', (SELECT format('%s.%I', collnamespace::regnamespace, collname) FROM pg_collation
                      WHERE oid = attcollation AND collname <> 'default'),
        'nondeterministic', (SELECT NOT collisdeterministic FROM pg_collation WHERE oid = attcollation),
        'generatedFrom', CASE WHEN attgenerated <> '' THEN ARRAY(
          SELECT (regexp_matches(adbin::text, ':varattno (\\d+)', 'g'))[1]::int
          FROM pg_attrdef WHERE adrelid = c.oid AND adnum = attnum) END) ORDER BY attnum), '[]')
     FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) AS columns,
    coalesce((SELECT ${indexColumnsSql('i')} FROM pg_index i WHERE indrelid = c.oid AND indisprimary), '{}')
      AS "primaryKey",
    (SELECT coalesce(json_agg(${indexColumnsSql('i')} ORDER BY indexrelid), '[]') FROM pg_index i
     WHERE indrelid = c.oid AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL) AS "uniqueKeys",
    (SELECT coalesce(json_agg(json_build_object(
        'from', ${tableRefSql('conrelid')}, 'to', ${tableRefSql('confrelid')},
        'columns', (SELECT json_agg(ARRAY[f.attname, t.attname] ORDER BY place)
                    FROM unnest(conkey, confkey) WITH ORDINALITY k(own, other, place)
                    JOIN pg_attribute f ON f.attrelid = conrelid AND f.attnum = own
                    JOIN pg_attribute t ON t.attrelid = confrelid AND t.attnum = other)) ORDER BY conname), '[]')
     FROM pg_constraint WHERE contype = 'f' AND c.oid IN (conrelid, confrelid)
       AND (conparentid = 0 OR c.relispartition)) AS "foreignKeys"
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f')`;

// A bare name follows the search path. A name with a dot is first tried whole, as a table may have one in its name.
const SPELLED_SQL = `${TABLES_SQL} AND c.relname = ANY($2::name[])
    AND (c.relname::text = $1 AND (pg_table_is_visible(c.oid) OR n.nspname = 'public')
         OR n.nspname || '.' || c.relname = $1)
  ORDER BY c.relname::text = $1 DESC, pg_table_is_visible(c.oid) DESC
  LIMIT 1`;

const NAMED_SQL = `${TABLES_SQL} AND c.relname = $2 AND coalesce(n.nspname = $1, pg_table_is_visible(c.oid))`;

/** What the table may be called in the catalog, for a name that may begin with a schema. */
function possibleTableNames(spelled: string): string[] {
  return spelled.split('.').map((_, at, parts) => parts.slice(at).join('.'));
}

/** Reads tables as mappings spell them, each once. Make a new one to see later DDL. */
export class Catalog {
  private readonly tables = new Map<string, Table | undefined>();

  constructor(private readonly db: Queryable) {}

  table(spelled: string): Promise<Table | undefined> {
    return this.find(SPELLED_SQL, [spelled, possibleTableNames(spelled)]);
  }

  /** As SQL names it. */
  named(schema: string | undefined, name: string): Promise<Table | undefined> {
    return this.find(NAMED_SQL, [schema ?? null, name]);
  }

  private async find(sql: string, values: unknown[]): Promise<Table | undefined> {
    const key = JSON.stringify(values);
    if (!this.tables.has(key)) {
      const [table] = await this.db.query<Table>(prepared(sql), values);
      this.tables.set(key, table && { ...table, keptBy: await keeperOf(this.db, table) });
    }
    return this.tables.get(key);
  }

  async tableNames(): Promise<string[]> {
    const tables = await this.db.query<TableName>(`
      SELECT n.nspname AS schema, c.relname AS name FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
      WHERE c.relkind IN ('r', 'p') AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema' ORDER BY 1, 2`);
    return tables.map(tableLabel);
  }
}

/** Why the log cannot tell of a table's changes, and what to do instead. */
export function whyUnfollowable(table: TableName & Pick<Table, 'kind' | 'persistence' | 'keptBy'>): string | undefined {
  const is = (what: string, fix: string): string =>
    `"${tableLabel(table)}" is ${what}, whose changes are not in the log. ${fix}`;
  if (table.keptBy) return is(KEEPERS[table.keptBy].what, KEEPERS[table.keptBy].fix);
  if (table.kind === 'm') return is('a materialized view', 'Map the tables under it: give its SELECT as "query".');
  if (table.kind === 'f') return is('a foreign table', 'Copy it into a local table, or map it in its own database.');
  if (/^(pg_|information_schema$)/.test(table.schema)) return is('a system table', 'Map one of your own tables.');
  if (table.persistence === 'p') return undefined;
  return is('an unlogged table', `Run: ALTER TABLE ${quotedTable(table)} SET LOGGED;`);
}

export function isUnique(table: Table, columns: readonly string[]): boolean {
  return table.uniqueKeys.some((key) => key.every((column) => columns.includes(column)));
}

/** A column's collation, if texts that differ may be equal under it. */
export function looseCollation({ columns }: Table, name: string): string | undefined {
  return columns.find((column) => column.name === name && column.nondeterministic)?.collation ?? undefined;
}
