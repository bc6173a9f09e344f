import type { Table } from '../../mapping/check/catalog.js';
import { isUnambiguous } from '../../mapping/plan/document-id.js';
import type { DraftFields, ImportContext } from './fields.js';
import type { PgsyncIndex } from './schema.js';

/** PGSync spells ids and routings with Python's str(), which differs from PostgreSQL's text for these types. */
const PYTHON_SPELLINGS: Record<string, string> = {
  bool: '"True" becomes "t"',
  timestamp: '"10:00:00.500000" becomes "10:00:00.5"',
  time: '"10:00:00.500000" becomes "10:00:00.5"',
  timestamptz: '"12:00:00+02:00" becomes "10:00:00+00"',
  timetz: '"12:00:00+02:00" becomes "12:00:00+02"',
  float4: '"1.0" becomes "1"',
  float8: '"1.0" becomes "1"',
  interval: '"1 day, 0:00:00" becomes "1 day"',
  bytea: 'bytes are written in hex',
};

async function baseTypeOf(table: Table | undefined, name: string, { types }: ImportContext): Promise<string> {
  const column = table?.columns.find((one) => one.name === name);
  return (column && (await types?.baseName(column.typeOid))) ?? '';
}

/** PGSync joins the parts of a key with "|", sorted by their names, and escapes nothing. */
export async function idKey({ root }: PgsyncIndex, table: Table | undefined, context: ImportContext): Promise<unknown> {
  // It looks at "primary_key" only if the table has none.
  const names = table?.primaryKey.length ? table.primaryKey.toSorted() : root.primaryKey;
  if (!names || !table) return names;
  const parts = [];
  for (const name of names) {
    const type = await baseTypeOf(table, name, context);
    const change = type.startsWith('_') ? 'an array is written in braces' : PYTHON_SPELLINGS[type];
    if (change) context.note(root.source, `ids change in their part "${name}": ${change}. Correct what stores them.`);
    parts.push({ name, type, cast: `"pg_catalog"."${type}"` });
  }
  if (parts.length > 1 && parts.some(({ type }) => /^(text|varchar|bpchar|citext)$/.test(type))) {
    const fitsTemplate = isUnambiguous(parts, ['', ...parts.slice(1).map(() => '|'), '']) && !/[{}]/.test(names.join());
    if (fitsTemplate) return { template: names.map((name) => `{${name}}`).join('|') };
    context.note(
      root.source,
      'an id changes if a part of it holds "|" or a backslash: each gets a backslash before it.',
    );
  }
  return names.join() === table.primaryKey.join() ? undefined : names;
}

/** PGSync routes by a field of the finished document, and a mapping by a column. */
export async function routingKey(
  { routing }: PgsyncIndex,
  table: Table | undefined,
  fields: DraftFields,
  context: ImportContext,
): Promise<string | void> {
  if (!routing) return undefined;
  const { name, source } = routing;
  const column = fields.has(name) ? fields.get(name)?.column : name;
  if (!column)
    return context.note(source, `"routing" is left out, as "${name}" is no plain column. Route by a column.`);
  const type = await baseTypeOf(table, column, context);
  if (PYTHON_SPELLINGS[type] || type === 'numeric')
    context.note(source, `routings are "${column}" as psql shows it. Check the searches that give a routing.`);
  return column;
}
