import { isUnique, type Catalog, type Table } from '../../mapping/check/catalog.js';
import type { JsonObject } from '../../mapping/read/definition.js';
import { joinChoices } from '../../mapping/check/infer-join.js';
import { isSecretColumn } from '../../mapping/check/looks-secret.js';
import type { TypeCatalog } from '../../mapping/check/type-catalog.js';
import type { Queryable } from '../../postgres/sql.js';
import { isRecord } from '../../support/collections.js';
import { dynamicMapping, typeOfColumn, valueKeys } from './forms.js';
import { isView, rowsKey } from './rows.js';
import { renamed, rulesOf, transformOf } from './rules.js';
import { listOf } from './schema.js';
import { columnField, concatenated, replaced, type DraftField } from './values.js';
import type { Note, Entries, PgsyncNode } from './node.js';

export interface ImportContext {
  note: Note;
  /** Absent without a database. */
  db?: Queryable;
  catalog?: Catalog;
  types?: TypeCatalog;
}

export type DraftFields = Map<string, DraftField>;

/** What a node takes over from those above it. */
export interface Place {
  transform: Entries;
  /** The part of the schema's top-level mapping that is about it. */
  mapped?: JsonObject;
  /** The whole index is left to dynamic mapping. */
  dynamic: boolean;
}

function propertyOf(mapped: JsonObject | undefined, name: string): JsonObject | undefined {
  const property = isRecord(mapped?.properties) ? mapped.properties[name] : undefined;
  return isRecord(property) ? property : undefined;
}

/** The keys that give PGSync's value and its type in the index. `own` is the mapping that its node has for it. */
function finalKeys(field: DraftField, own: JsonObject | undefined, { mapped, dynamic }: Place): JsonObject {
  const mapping = own ?? (dynamic || mapped?.type ? undefined : dynamicMapping(field));
  return { ...valueKeys(field, own ?? mapped), ...(mapping && { mapping }) };
}

/** A node without `columns` has them all. Writing a secret into the file would count as naming it. */
function unlistedColumns({ source, transform }: PgsyncNode, table: Table, note: Note): string[] {
  const rules = JSON.stringify([...transform.values()].map((rule) => rule.json()));
  const secrets = table.columns.filter(
    (column) => isSecretColumn(column) && !rules.includes(JSON.stringify(column.name)),
  );
  for (const { name } of secrets)
    note(
      source,
      `"${name}" of "${table.name}" is left out, as it looks like a secret. To index it, add it to "fields".`,
    );
  return table.columns.filter((column) => !secrets.includes(column)).map(({ name }) => name);
}

async function columnFields(node: PgsyncNode, table: Table | undefined, context: ImportContext): Promise<DraftFields> {
  const names = node.columns.length > 0 ? node.columns : table && unlistedColumns(node, table, context.note);
  if (!names) {
    const fix = 'List them, or import again with DATABASE_URL set to its database.';
    context.note(node.source, `the columns of "${node.table}" are left out, as only the database knows them. ${fix}`);
  }
  const { db, types } = context;
  const fields: DraftFields = new Map();
  for (const name of names ?? []) {
    const column = table?.columns.find((candidate) => candidate.name === name);
    const [label, field] = columnField(name);
    fields.set(label, { ...field, ...(db && types && column && (await typeOfColumn(db, types, column))) });
  }
  return fields;
}

/** Where foreign keys allow several joins, as in a self-reference, the relationship's type may leave only one. */
function joinByType(above: Table | undefined, here: Table | undefined, many: boolean): JsonObject | undefined {
  if (!above || !here) return undefined;
  const choices = joinChoices(above, here);
  const [only, other] = choices.filter(
    (join) =>
      isUnique(
        here,
        join.map(([, column]) => column),
      ) !== many,
  );
  return choices.length > 1 && only && !other ? Object.fromEntries(only) : undefined;
}

async function scalarField(
  node: PgsyncNode,
  table: Table | undefined,
  context: ImportContext,
): Promise<DraftField | undefined> {
  const [first] = await columnFields(node, table, context);
  if (!first) return undefined;
  if (node.children.length > 0 || [...node.transform.keys()].some((kind) => kind !== 'mapping')) {
    context.note(node.source, `the children and transforms of the scalar "${node.label}" are left out. Use "fields".`);
  }
  const [name, field] = first;
  return { ...field, keys: { ...field.keys, mapping: rulesOf(node.transform, 'mapping').get(name)?.object() } };
}

/** "pluck" takes a plain column only. */
function scalarKeys({ column, sql, mapping }: JsonObject, many: boolean): JsonObject {
  if (typeof sql !== 'string') return { pluck: column, mapping };
  return { aggregate: `jsonb_agg(${sql} ORDER BY to_jsonb(${sql}))${many ? '' : ' -> 0'}`, mapping };
}

/** `own` is the mapping that the node above has for it. */
async function childField(
  node: PgsyncNode,
  above: Table | undefined,
  own: JsonObject | undefined,
  place: Place,
  context: ImportContext,
): Promise<DraftField | undefined> {
  const table = await context.catalog?.table(node.table);
  let value: JsonObject;
  if (node.scalar) {
    const field = await scalarField(node, table, context);
    if (!field) return undefined;
    const { mapping } = field.keys;
    value = scalarKeys(finalKeys(field, own ?? (isRecord(mapping) ? mapping : undefined), place), node.many);
  } else {
    const fields = await nodeFields(node, { ...place, mapped: own ?? place.mapped }, context);
    if (fields.size === 0) return undefined;
    value = { mapping: own, fields: fieldsYaml(fields) };
  }
  const join = node.through ? undefined : (node.join ?? joinByType(above, table, node.many));
  // No index of a view shows that a join to it gives one row.
  const first = (isView(node, table) && !node.many && !value.aggregate) || undefined;
  return { keys: { ...(await rowsKey(node, table, context)), through: node.through, join, first, ...value } };
}

/** Applies transforms in PGSync's order: replace, rename, concat. */
export async function nodeFields(node: PgsyncNode, place: Place, context: ImportContext): Promise<DraftFields> {
  const { note } = context;
  const { transform } = place;
  const table = await context.catalog?.table(node.table);
  const nameOf = (name: string): string => renamed(name, node, transform);
  const mappings = rulesOf(transform, 'mapping');
  const mappingOf = (name: string): JsonObject | undefined =>
    (mappings.get(name) ?? [...mappings].find(([before]) => nameOf(before) === name)?.[1])?.object();
  const placeOf = (name: string): Place => ({ ...place, mapped: propertyOf(place.mapped, name) });

  const fields: DraftFields = new Map();
  for (const [name, field] of await columnFields(node, table, context)) {
    const [replacements, renames] = ['replace', 'rename'].map((kind) => rulesOf(transform, kind).get(name));
    if (renames?.isMap) note(renames, `the "rename" of keys inside "${name}" is left out. Use "sql" or a "transform".`);
    if (fields.has(nameOf(name))) {
      const problem = `a "rename" gives two columns the name "${nameOf(name)}", and PGSync keeps only one of them`;
      note(
        renames ?? transform.get('rename') ?? node.source,
        `${problem}. Here it holds "${name}": check that against a document.`,
      );
    }
    fields.set(nameOf(name), replacements ? replaced(field, replacements, note) : field);
  }
  for (const child of node.children) {
    const name = nameOf(child.label);
    const inner = { ...placeOf(name), transform: transformOf(child, transform) };
    const field = await childField(child, table, mappingOf(name), inner, context);
    if (!field) continue;
    if (fields.has(name)) note(child.source, `"${child.label}" hides another field. Change its label.`);
    const replacements = child.scalar ? rulesOf(transform, 'replace').get(child.label) : undefined;
    fields.set(name, replacements ? replaced(field, replacements, note) : field);
  }
  for (const rule of listOf(transform.get('concat'))) {
    const made = concatenated(rule, fields, note);
    if (made) fields.set(...made);
  }
  for (const [name, field] of fields) {
    if (field.text) field.keys = finalKeys(field, mappingOf(name), placeOf(name));
  }
  for (const [name, rule] of mappings) {
    if (fields.has(name) || fields.has(nameOf(name))) continue;
    note(rule, `the mapping of "${name}" is left out, as there is no such field. Put it under the root "mapping".`);
  }
  return fields;
}

/** The shortest way to write each field. */
export function fieldsYaml(fields: DraftFields): JsonObject {
  const shortest = (name: string, keys: JsonObject): unknown => {
    const { column, ...rest } = keys;
    if (column === undefined || rest.mapping) return column === name ? rest : keys;
    return column === name ? null : column;
  };
  return Object.fromEntries([...fields].map(([name, { keys }]) => [name, shortest(name, keys)]));
}
