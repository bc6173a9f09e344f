/** The names that a mapping gives without a schema. Each is written `KIND NAME`, as in `relation tickets`. */
import type { Node } from 'libpg-query';
import { quoted } from '../../postgres/sql.js';
import { namedRelations } from '../query/named-relations.js';
import { partsOf, wordsOf, type Syntax } from '../query/syntax.js';
import type { Definition, FieldDefinition, Located } from '../read/definition.js';
import { MAX_SQL_BYTES } from './query-reader.js';

/** Gives the schema that a bare name is to get, if any. */
export type SchemaOf = (name: string) => string | undefined;

/** What makes a statement of a piece of SQL, before and after it. */
const FRAMES = { query: ['', ''], value: ['SELECT (', '\n)'], order: ['SELECT ORDER BY ', ''] } as const;

/** With the byte at which each begins. */
function* bareNamesIn(tree: unknown): Generator<[name: string, at: number]> {
  for (const [{ schemaname, relname, location = 0 }, isCommon] of namedRelations(tree))
    if (!schemaname && !isCommon) yield [`relation ${relname}`, location];
  for (const [part] of partsOf(tree)) {
    const { funcname, names, location = 0 } = part as { funcname?: Node[]; names?: Node[]; location?: number };
    const [word, second] = wordsOf(funcname ?? names);
    if (word && !second) yield [`${funcname ? 'function' : 'type'} ${word}`, location];
  }
}

/** Most mappings have no SQL, and need no parser. */
export async function qualified(
  definition: Definition,
  loadSyntax: () => Promise<Syntax>,
  schemaOf: SchemaOf,
): Promise<Definition> {
  const spelled = (name: string): string => {
    const schema = name && schemaOf(`relation ${name}`);
    return schema ? `${schema}.${name}` : name;
  };

  async function sql<Given extends Located | undefined>(given: Given, frame: keyof typeof FRAMES): Promise<Given> {
    if (!given || Buffer.byteLength(given.value) > MAX_SQL_BYTES) return given;
    const [syntax, [before, after]] = [await loadSyntax(), FRAMES[frame]];
    const statement = `${before}${given.value}${after}`;
    // The checker has the better words for a mistake.
    if (!syntax.isSelect(statement)) return given;
    let bytes = Buffer.from(given.value);
    for (const [name, at] of [...bareNamesIn(syntax.select(statement))].sort((a, b) => b[1] - a[1])) {
      const [schema, place] = [schemaOf(name), at - before.length];
      if (schema)
        bytes = Buffer.concat([bytes.subarray(0, place), Buffer.from(`${quoted(schema)}.`), bytes.subarray(place)]);
    }
    return { ...given, value: bytes.toString() };
  }

  type Rows = { table: Located } & Partial<Record<'query' | 'where' | 'on' | 'orderBy', Located>>;
  const rows = async <Given extends Rows>(given: Given): Promise<Given> => ({
    ...given,
    table: { ...given.table, value: spelled(given.table.value) },
    query: await sql(given.query, 'query'),
    where: await sql(given.where, 'value'),
    on: await sql(given.on, 'value'),
    orderBy: await sql(given.orderBy, 'order'),
  });

  async function field({ relation, value, ...rest }: FieldDefinition): Promise<FieldDefinition> {
    const through = relation?.through && (await rows(relation.through));
    const own = { ...rest, relation: relation && { ...(await rows(relation)), through } };
    if (value.kind === 'object')
      return { ...own, value: { ...value, fields: await Promise.all(value.fields.map(field)) } };
    return { ...own, value: value.kind === 'column' ? value : { ...value, sql: await sql(value.sql, 'value') } };
  }

  const { global, fields } = definition;
  return {
    ...(await rows(definition)),
    global: global && { ...global, value: global.value.map(spelled) },
    fields: await Promise.all(fields.map(field)),
  };
}
