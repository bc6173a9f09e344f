import { tableLabel } from '../../postgres/sql.js';
import type { Field, KeyColumn, Relation, Value, ValueType } from '../plan/plan.js';
import type { FieldDefinition, Located, RelationDefinition, ValueDefinition } from '../read/definition.js';
import { isUnique } from './catalog.js';
import { checkColumnForSecrets, checkSqlForSecrets } from './check-secrets.js';
import type { Checker } from './checker.js';
import { compileLink } from './compile-link.js';
import { castsOfField } from './hidden-casts.js';
import { withoutKeyAdvice } from './key-advice.js';
import { NAMES_AN_OBJECT, namingTypes } from './object-names.js';
import { checkCasts } from './server-account.js';
import type { TableUse } from './table-use.js';
import { useRows } from './use-rows.js';

async function valueType(checker: Checker, oid: number, typmod: number, { value, line }: Located): Promise<ValueType> {
  const type = await checker.types.valueType(oid, typmod);
  const { kind } = type.kind === 'array' ? type.element : type;
  if (kind === 'other' && (await namingTypes(checker.session, [oid])).length > 0)
    checker.fail(line, `"${value}" gives ${NAMES_AN_OBJECT}`);
  const casts = await castsOfField(checker.session, oid, type);
  const globals = casts.length > 0 ? (await checker.globalTables()).map((table) => table.oid) : [];
  const read = await checker.within({ key: value, value, line }, () => checkCasts(checker.session, casts, globals));
  for (const table of read) checker.readInBodies.add(table);
  return type;
}

async function compileValue(checker: Checker, use: TableUse, value: ValueDefinition, earlier?: Field): Promise<Value> {
  if (value.kind === 'object') {
    const before = earlier?.value.kind === 'object' ? earlier.value.fields : [];
    return { kind: 'object', fields: await compileFields(checker, use, value.fields, before) };
  }
  if (value.kind === 'column') {
    const { name, typeOid, typmod } = use.column(value.column);
    checkColumnForSecrets(checker, use, value.column);
    return { kind: 'column', column: name, type: await valueType(checker, typeOid, typmod, value.column) };
  }
  const account = await checker.snippet(use, value.kind, value.sql);
  checkSqlForSecrets(checker, account, value.kind, value.sql.line);
  const [column] = account.columns;
  const type = await valueType(checker, column?.dataTypeID ?? 0, column?.dataTypeModifier ?? -1, value.sql);
  return { kind: value.kind, sql: value.sql.value, type };
}

/** The key by which a recursive relation tells the rows that it has seen. */
async function recursionKey(checker: Checker, above: TableUse, target: TableUse, line: number): Promise<KeyColumn[]> {
  const { table } = target;
  const name = tableLabel(table);
  if (above.table.oid !== table.oid || target.isComputed) {
    const fix = `Reach one row of a table first, and put the recursive field under it.`;
    checker.fail(
      line,
      `"recursive" repeats a hop from a table to itself, and this one leads from "${tableLabel(above.table)}" to "${name}". ${fix}`,
    );
  }
  const isNotNull = (key: string[]): boolean =>
    table.columns.every((column) => column.notNull || !key.includes(column.name));
  const names = table.primaryKey.length > 0 ? table.primaryKey : table.uniqueKeys.find(isNotNull);
  if (!names)
    checker.fail(line, `"recursive" needs a key to tell the rows of "${name}" apart. ${withoutKeyAdvice(table)}`);
  above.read(names);
  checker.needsWays = true;
  const key: KeyColumn[] = [];
  for (const value of names) key.push(await checker.key(target, { value, line }, 'a recursive relation'));
  return key;
}

async function compileRelation(
  checker: Checker,
  above: TableUse,
  definition: RelationDefinition,
  valueDefinition: ValueDefinition,
  earlier?: Field,
): Promise<Pick<Field, 'relation' | 'value'>> {
  const { table, through, where, orderBy, limit, nested, first } = definition;
  const target = await useRows(checker, definition);
  const link = through && (await checker.use(through.table, through.only));
  const recursive = definition.recursive && (await recursionKey(checker, above, target, table.line));
  const toLink = link && (await compileLink(checker, above, link, through, earlier?.relation?.through));
  const toTarget = await compileLink(checker, link ?? above, target, definition, earlier?.relation?.target);
  if (link && through.where) await checker.snippet(link, 'where', through.where);
  if (where) await checker.snippet(target, 'where', where);
  if (orderBy) await checker.snippet(target, 'orderBy', orderBy);
  const value = await compileValue(checker, target, valueDefinition, earlier);
  const joined = toTarget.join.map(({ here }) => here.name);
  const several = link !== undefined || definition.recursive === true || !isUnique(target.table, joined);
  const order = several || first ? target.table.primaryKey : [];
  target.read(order);
  const relation: Relation = {
    through: link && toLink && { ...link.rows(through.where?.value), ...toLink },
    target: { ...target.rows(where?.value), ...toTarget },
    many: several && !first,
    nested,
    orderBy: orderBy?.value,
    order,
    limit,
    first,
    recursive: recursive || undefined,
  };
  return { relation, value };
}

/** These only choose a derived mapping, so they are no reason to rebuild a field that has its own. */
function withoutHints(type: ValueType): ValueType {
  if (type.kind === 'array') return { kind: 'array', element: withoutHints(type.element) };
  return type.kind === 'double' || type.kind === 'text' ? { kind: type.kind } : type;
}

export async function compileFields(
  checker: Checker,
  use: TableUse,
  definitions: FieldDefinition[],
  earlier: Field[] = [],
): Promise<Field[]> {
  const fields: Field[] = [];
  for (const { name, relation, value, mapping } of definitions) {
    const before = earlier.find((field) => field.name === name);
    const content = relation
      ? await compileRelation(checker, use, relation, value, before)
      : { value: await compileValue(checker, use, value, before) };
    if (mapping?.type && content.value.kind !== 'object') content.value.type = withoutHints(content.value.type);
    fields.push({ name, ...content, mapping });
  }
  return fields;
}
