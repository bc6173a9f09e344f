import { hash } from 'node:crypto';
import type pg from 'pg';

export interface TableName {
  schema: string;
  name: string;
}

export function quoted(...parts: string[]): string {
  return parts.map((part) => `"${part.replaceAll('"', '""')}"`).join('.');
}

export function quotedTable(table: TableName): string {
  return quoted(table.schema, table.name);
}

export function literal(text: string): string {
  const body = `'${text.replaceAll("'", "''")}'`;
  return text.includes('\\') ? `E${body.replaceAll('\\', '\\\\')}` : body;
}

/** A table as a mapping spells it, for messages. */
export function tableLabel(table: TableName): string {
  return table.schema === 'public' ? table.name : `${table.schema}.${table.name}`;
}

export interface Statement {
  name: string;
  text: string;
}

/** For a statement that is run often, and takes longer to plan than to run. */
export function prepared(text: string): Statement {
  return { name: hash('sha1', text), text };
}

/** Anything that runs a statement: the pool, or one session. */
export interface Queryable {
  query<Row = Record<string, unknown>>(sql: string | Statement, values?: unknown[]): Promise<Row[]>;
}

/** For a client that the caller has to itself. */
export function queryable(client: pg.Client): Queryable {
  return { query: async (sql, values) => (await client.query(configOf(sql), values)).rows as never };
}

/** A new object each time, as the driver writes the values into it. */
function configOf(sql: string | Statement): { name?: string; text: string } {
  return typeof sql === 'string' ? { text: sql } : { ...sql };
}

/** For a statement that always gives a row. */
export async function queryOne<Row>(db: Queryable, sql: string | Statement, values?: unknown[]): Promise<Row> {
  const [row] = await db.query<Row>(sql, values);
  if (row === undefined) throw new Error(`No row came from: ${configOf(sql).text.trim().split('\n')[0]}`);
  return row;
}
