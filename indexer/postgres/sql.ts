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

/** Anything that runs a statement: the pool, or one session. */
export interface Queryable {
  query<Row = Record<string, unknown>>(text: string, values?: unknown[]): Promise<Row[]>;
}

/** For a statement that always gives a row. */
export async function queryOne<Row>(db: Queryable, text: string, values?: unknown[]): Promise<Row> {
  const [row] = await db.query<Row>(text, values);
  if (row === undefined) throw new Error(`No row came from: ${text.trim().split('\n')[0]}`);
  return row;
}
