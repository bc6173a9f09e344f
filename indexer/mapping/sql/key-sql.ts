import { literal, quoted, quotedTable } from '../../postgres/sql.js';
import { interleaved, NULL_PART, routingColumns, usualRouting } from '../plan/plan.js';
import type { Hop, Key, KeyColumn, Plan, Rows } from '../plan/plan.js';

/** Keys as parameters: one array for each part. */
export function keyParameters(keys: readonly Key[], parts: number): string[][] {
  return Array.from({ length: parts }, (_, part) => keys.map((key) => key[part] ?? ''));
}

export function tableSql({ table, only, query }: Pick<Rows, 'table' | 'only' | 'query'>): string {
  if (query) return `(${query}\n) ${quoted(table.name)}`;
  return `${only ? 'ONLY ' : ''}${quotedTable(table)}`;
}

/**
 * `concat` gives the text that psql and the log show; `::text` differs for boolean, char(n) and inet. `inRoot` are the
 * columns' names in the root's table.
 */
function textsSql({ moments = [] }: Plan, alias: string, columns: string[], inRoot: string[]): string[] {
  return columns.map((column, at) =>
    moments.includes(inRoot[at] ?? '')
      ? `regexp_replace(concat(${quoted(alias, column)} AT TIME ZONE 'UTC'), ':[0-9.]+(?= BC|$)', '\\&+00')`
      : `concat(${quoted(alias, column)})`,
  );
}

/** The parts of a key or an id, from the `columns` that have their values. */
export function partsSql(
  plan: Plan,
  parts: KeyColumn[],
  alias: string,
  columns = parts.map(({ name }) => name),
): string[] {
  const texts = textsSql(
    plan,
    alias,
    columns,
    parts.map(({ name }) => name),
  );
  return texts.map((text, at) =>
    parts[at]?.nullable
      ? `CASE WHEN num_nulls(${quoted(alias, columns[at] ?? '')}) = 1 THEN ${literal(NULL_PART)}
          WHEN ${text} COLLATE "C" ~ ${literal('^\\\\+N$')} THEN chr(92) || ${text} ELSE ${text} END`
      : text,
  );
}

/** A prepared statement is named by its text, and keeps its literals as they were read in the zone of its first run. */
export function zoneCommentSql({ timeZone }: Plan): string {
  return timeZone ? `-- under ${encodeURI(timeZone)}\n` : '';
}

export function keyNames(plan: Plan): string[] {
  return plan.id.map(({ name }) => name);
}

export function keyTextSql(plan: Plan, alias = plan.root.table.name, columns = keyNames(plan)): string {
  return partsSql(plan, plan.id, alias, columns)
    .map((text, at) => `${text} AS k${at}`)
    .join(', ');
}

export function templateSql(texts: string[], values: string[]): string {
  return interleaved(texts.map(literal), values).join(' || ');
}

export function routingSql(plan: Plan, alias: string, columns = routingColumns(plan)): string {
  const texts = textsSql(plan, alias, columns, routingColumns(plan));
  if (!plan.routingTemplate) return texts[0] ? `nullif(${texts[0]}, '')` : 'NULL::text';
  if (plan.routingTemplate.columns.length === 0) return `${literal(usualRouting(plan))}::text`;
  const missing = `num_nulls(${columns.map((column) => quoted(alias, column)).join(', ')})`;
  const parts = texts.map((text) => `${text} COLLATE "C"`);
  return `CASE WHEN ${missing} = 0 THEN nullif(${templateSql(plan.routingTemplate.texts, parts)}, '') END`;
}

export function castSql(text: string, { cast, collation, nullable }: KeyColumn): string {
  const value = nullable
    ? `regexp_replace(nullif(${text}, ${literal(NULL_PART)}), ${literal('^\\\\(?=\\\\+N$)')}, '')`
    : text;
  return `${value}::${cast}${collation ? ` COLLATE ${collation}` : ''}`;
}

/** The values of one part of the keys given as parameters. */
export function keyArraySql(column: KeyColumn, place: number): string {
  const texts = `$${place + 1}::text[]`;
  return column.nullable
    ? `ARRAY(SELECT ${castSql('"#part"', column)} FROM unnest(${texts}) "#part")`
    : `${texts}::${column.cast}[]`;
}

/**
 * The keys given as parameters, as rows of text: "#k"."#0", "#k"."#1" and so on. A plan for all runs reckons with ten,
 * unless it is told that there are at `most` so many.
 */
export function givenKeysSql(parts: number, most?: number): string {
  const places = Array.from({ length: parts }, (_, at) => at);
  const arrays = `unnest(${places.map((at) => `$${at + 1}::text[]`).join(', ')})`;
  const rows = most ? `(SELECT * FROM ${arrays} LIMIT ${most})` : arrays;
  return `${rows} "#k"(${places.map((at) => `"#${at}"`).join(', ')})`;
}

export interface SearchOptions {
  ordered?: boolean;
  /** No more keys than this will be given. */
  mostKeys?: number;
}

/** True for the rows of `alias` whose `columns` are among the keys given as parameters. */
function matchesKeysSql(alias: string, columns: KeyColumn[], most?: number): string {
  const own = columns.map(({ name }) => `${alias}.${quoted(name)}`).join(', ');
  const values = columns.map((column, at) => castSql(`"#k"."#${at}"`, column)).join(', ');
  return `(${own}) IN (SELECT ${values} FROM ${givenKeysSql(columns.length, most)})`;
}

/** ANY reads the key's index in order and for less, and reaches into a subquery. It cannot take arrays as keys. */
export function matchesByAny([column, second]: KeyColumn[]): boolean {
  return column !== undefined && !second && !column.cast.includes('."_');
}

/** The same for root rows. */
export function matchesRootKeysSql(alias: string, id: KeyColumn[]): string {
  const [column] = id;
  if (!column || !matchesByAny(id)) return matchesKeysSql(quoted(alias), id);
  return `${quoted(alias, column.name)} = ANY($1::text[]::${column.cast}[])`;
}

function keyOrderSql(plan: Plan): string {
  return plan.id.map(({ name }) => quoted(plan.root.table.name, name)).join(', ');
}

/**
 * The keys of the roots that rows with the given link values belong to now. Filters on the way are left out: a root
 * too many costs one build, and so no user's SQL can fail here.
 */
export function rootKeysSql(plan: Plan, path: Hop[], { ordered, mostKeys }: SearchOptions = {}): string {
  const alias = (step: number): string => (step === path.length ? quoted(plan.root.table.name) : `"#${step}"`);
  const condition = path.reduce((below, hop, step) => {
    const upper = alias(step + 1);
    if (step === 0) {
      return matchesKeysSql(
        upper,
        hop.join.map(({ above, here }) => ({ ...here, name: above })),
        mostKeys,
      );
    }
    const equal = hop.join.map(({ above, here }) => `${alias(step)}.${quoted(here.name)} = ${upper}.${quoted(above)}`);
    return `EXISTS (SELECT FROM ${tableSql(hop)} ${alias(step)} WHERE ${equal.join(' AND ')} AND ${below})`;
  }, '');
  const rows = `FROM ${tableSql(plan.root)} WHERE ${condition}`;
  if (!ordered) return `SELECT ${keyTextSql(plan)} ${rows}`;
  // OFFSET 0 keeps the planner from walking the root's whole index for its order.
  const found = `(SELECT ${keyOrderSql(plan)} ${rows} OFFSET 0) ${alias(path.length)}`;
  return `SELECT ${keyTextSql(plan)} FROM ${found} ORDER BY ${keyOrderSql(plan)}`;
}

/** The next root keys in key order. After the first page, the parameters are the parts of the last key. */
export function keyPageSql(
  plan: Plan,
  size: number,
  { first, filter = 'true' }: { first: boolean; filter?: string },
): string {
  const last = plan.id.map(({ cast }, at) => `$${at + 1}::text::${cast}`).join(', ');
  const after = first ? '' : `AND (${keyOrderSql(plan)}) > (${last})`;
  return `SELECT ${keyTextSql(plan)} FROM ${tableSql(plan.root)} WHERE (${filter}) ${after}
          ORDER BY ${keyOrderSql(plan)} LIMIT ${size}`;
}

/** The transaction that last wrote each of the given root rows, then its key. */
export function rowVersionsSql(plan: Plan): string {
  const alias = quoted(plan.root.table.name);
  return `SELECT ${alias}.xmin::text, ${keyTextSql(plan)} FROM ${tableSql(plan.root)}
          WHERE ${matchesRootKeysSql(plan.root.table.name, plan.id)}`;
}
