// This folder writes the SQL that builds documents and finds their keys, from a plan alone.
import { quoted } from '../../postgres/sql.js';
import { isRecord, unique } from '../../support/collections.js';
import { indexMapping, type Dialect } from '../plan/index-mapping.js';
import type { Field, Plan, Relation, Rows, Value, ValueType } from '../plan/plan.js';
import type { JsonObject } from '../read/definition.js';
import { chosenRowsSql } from './chosen-rows-sql.js';
import { idSql } from './id-sql.js';
import { jsonSql, listSql, objectSql } from './json-sql.js';
import { keyTextSql, routingSql, tableSql, zoneCommentSql } from './key-sql.js';
import { Recursion } from './recursion-sql.js';
import { enclosed, filterSql, handleSql, hopSql, type RowsSql } from './rows-sql.js';

/** How the values of a document are put together. */
interface Style {
  value(sql: string, type: ValueType, mapped: JsonObject): string;
  object(members: [name: string, sql: string][]): string;
  list(query: string): string;
  recursion(recursion: Recursion, ownHandle: string): RowsSql;
}

const AS_JSON: Style = {
  value: jsonSql,
  object: objectSql,
  list: listSql,
  recursion: (recursion, ownHandle) => recursion.reachedSql(ownHandle),
};

/** A conversion may name its value several times, and a subquery would run for each. */
const AS_JSON_WITH_SUBQUERIES: Style = {
  ...AS_JSON,
  value(sql, type, mapped) {
    if (!/^\(.*\bselect\b/is.test(sql)) return jsonSql(sql, type, mapped);
    return `(SELECT ${jsonSql('"#v"', type, mapped)} FROM (SELECT ${sql} AS "#v" OFFSET 0) "#once")`;
  },
};

const AS_OUTLINE: Style = {
  value: (sql) => sql,
  object: (members) => `ROW(${members.map(([, sql]) => sql).join(', ')})`,
  list: (query) => `ARRAY(${query})`,
  recursion: (recursion, ownHandle) => recursion.outlineSql(ownHandle),
};

/** Where in a document a value is written. */
interface Place {
  style: Style;
  rows: Rows;
  depth: number;
  /** Its mapping in the index. */
  mapped: JsonObject;
}

/** Without a primary key, rows are ordered by all that is read of them, so that two builds agree. */
function orderSql({ target, many, first, recursive, order, orderBy, limit }: Relation): string {
  if (!many && !first) return '';
  const column = (name: string): string => quoted(target.table.name, name);
  const ties = order.length > 0 ? order.map(column) : target.reads.map((name) => `${column(name)}::text COLLATE "C"`);
  const terms = [...(recursive ? ['"#depth"'] : []), ...(orderBy ? [`${orderBy}\n`] : []), ...ties];
  const most = first ? 1 : limit;
  return `${terms.length > 0 ? ` ORDER BY ${terms.join(', ')}` : ''}${most ? ` LIMIT ${most}` : ''}`;
}

function relatedRowsSql(relation: Relation, fields: Field[], { style, rows: above, depth }: Place): string {
  const handle = `"#${depth}"`;
  const ownHandle = handleSql(relation.target, fields, depth + 1);
  const { from, where } = relation.recursive
    ? style.recursion(new Recursion(relation, relation.recursive, above, handle), ownHandle)
    : hopSql(relation, above, handle, ownHandle);
  return `FROM ${from}\nWHERE ${where}${orderSql(relation)}`;
}

function relationSql(relation: Relation, value: Value, place: Place): string {
  const { target } = relation;
  const { style, depth, mapped } = place;
  const rows = relatedRowsSql(relation, value.kind === 'object' ? value.fields : [], place);
  if (value.kind === 'aggregate') {
    const columns = target.reads.map((name) => quoted(target.table.name, name)).join(', ');
    const aggregate = `SELECT ${enclosed(value.sql)} AS "#v" FROM (SELECT ${columns} ${rows}) ${quoted(target.table.name)}`;
    return `(SELECT ${style.value('"#v"', value.type, mapped)} FROM (${aggregate}) "#a")`;
  }
  const query = `SELECT ${valueSql(value, { ...place, rows: target, depth: depth + 1 })} AS "#json"\n${rows}`;
  return relation.many ? style.list(query) : `(${query})`;
}

function valueSql(value: Value, place: Place): string {
  const { style, rows, mapped } = place;
  if (value.kind === 'column') return style.value(quoted(rows.table.name, value.column), value.type, mapped);
  if (value.kind !== 'object') return style.value(enclosed(value.sql), value.type, mapped);
  return style.object(
    value.fields.map((field) => {
      const own = isRecord(mapped.properties) ? mapped.properties[field.name] : undefined;
      const inner = { ...place, mapped: isRecord(own) ? own : {} };
      return [
        field.name,
        field.relation ? relationSql(field.relation, field.value, inner) : valueSql(field.value, inner),
      ];
    }),
  );
}

function contentSql(plan: Plan, style: Style, dialect: Dialect = 'elasticsearch'): string {
  const place = { style, rows: plan.selection, depth: 0, mapped: indexMapping(plan, dialect) };
  return valueSql({ kind: 'object', fields: plan.fields }, place);
}

export interface DocumentsOptions {
  /** Without it, `json` is an empty text. */
  withContent?: boolean;
  /** The engines reject different values. */
  dialect?: Dialect;
}

/**
 * One row for each of the given keys that has a document: `json`, `routing`, and the key's parts `k0`, `k1` and so on.
 * The parameters are one text array for each part of the key. Where ids are listed, a row for each document, with its `id`.
 */
export function documentsSql(plan: Plan, { withContent = true, dialect }: DocumentsOptions = {}): string {
  const { selection, listedId } = plan;
  const { table, id, routing, reads } = selection;
  const json = withContent ? contentSql(plan, plan.uses ? AS_JSON_WITH_SUBQUERIES : AS_JSON, dialect) : `''`;
  const sql = [
    `${zoneCommentSql(plan)}SELECT ${json} AS json,`,
    `${routingSql(plan, table.name, routing)} AS routing, ${keyTextSql(plan, table.name, id)}`,
    ...(listedId ? [`, ${idSql(plan, table.name)} AS id`] : []),
    withContent
      ? chosenRowsSql(plan, selection, reads, handleSql(selection, plan.fields, 0))
      : chosenRowsSql(plan, selection, unique([...id, ...(listedId ?? []).map(({ name }) => name), ...routing]), ''),
  ].join('\n');
  return (plan.inlined ?? []).reduce((text, [written, run]) => text.split(written).join(run), sql);
}

/**
 * What `documentsSql` reads, for all keys and without the conversions to JSON. It is never run: ways are derived from it.
 * The key's parts are `k0`, `k1` and so on.
 */
export function outlineSql(plan: Plan): string {
  const { selection } = plan;
  const key = selection.id.map((column, at) => `${quoted(selection.table.name, column)} AS k${at}`);
  const where = filterSql(selection).map((filter) => ` WHERE ${filter}`);
  return `SELECT ${key.join(', ')}, ${contentSql(plan, AS_OUTLINE)} AS content
    FROM ${tableSql(selection)}${handleSql(selection, plan.fields, 0)}${where.join('')}`;
}
