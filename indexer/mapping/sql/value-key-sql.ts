// Keys that are values: those that the rows of each root tell, and the rows that may tell a given one.
import { literal, quoted } from '../../postgres/sql.js';
import { interleaved, type KeyColumn, type KeyRoot, type Plan, type RootColumn, type Rows } from '../plan/plan.js';
import { keyArraySql, keyTextSql, tableSql } from './key-sql.js';

const TEXT = /^"pg_catalog"\."(text|varchar)"$/;
const INTEGER = /^"pg_catalog"\."int[248]"$/;

export function isText({ cast }: Pick<KeyColumn, 'cast'>): boolean {
  return TEXT.test(cast);
}

/** For each set of the columns that may be NULL together, which ones are. None is in the first. */
export function nullPatterns(columns: KeyColumn[]): boolean[][] {
  return columns.reduce<boolean[][]>(
    (patterns, { nullable }) =>
      [false, ...(nullable ? [true] : [])].flatMap((isNull) => patterns.map((one) => [...one, isNull])),
    [[]],
  );
}

/** The key that a row tells, with its parts named "#0", "#1" and so on, unless `names` are given. */
export function rootKeySql(plan: Plan, { parts }: KeyRoot, alias: string, names?: string[]): string {
  const values = plan.id.map((column, at) => {
    const { texts = [], columns = [] } = parts[at] ?? {};
    const own = columns.map((name) => quoted(alias, name));
    if (!isText(column) || !parts[at])
      return `CAST(${own[0] ?? (parts[at] ? literal(texts.join('')) : 'NULL')} AS ${column.cast})`;
    const pieces = interleaved(
      texts.map(literal),
      own.map((sql) => `${sql}::text COLLATE "C"`),
    );
    return `(${pieces.join(' || ')})::text COLLATE "C"`;
  });
  return values.map((value, at) => `${value} AS ${quoted(names?.[at] ?? `#${at}`)}`).join(', ');
}

/** The key's parts as text, from rows that `rootKeySql` has made. */
function foundKeySql(plan: Plan): string {
  return keyTextSql(
    plan,
    '#found',
    plan.id.map((_, at) => `#${at}`),
  );
}

/** What a column's text looks like, and how it is read back without an error. Any text may come as another branch's key. */
function readerOf({ cast, asText }: RootColumn, text: string): { pattern: string; value?: string } {
  if (INTEGER.test(cast))
    return {
      pattern: '-?[0-9]+',
      value: `CASE WHEN ${text}::numeric BETWEEN -(2::numeric ^ 63) AND 2::numeric ^ 63 - 1 THEN ${text}::int8 END`,
    };
  if (cast === '"pg_catalog"."uuid"')
    return { pattern: '[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}', value: `${text}::uuid` };
  return { pattern: '.*', value: isText({ cast }) && !asText ? text : undefined };
}

/** True at least for the rows of a root that tell one of the keys given as parameters. An index on its columns serves it. */
export function mayTellKeysSql(plan: Plan, { parts, columns }: KeyRoot, alias: string): string {
  const conditions = plan.id.flatMap((key, place) => {
    const { texts = [], columns: names = [] } = parts[place] ?? {};
    const own = names.flatMap((name) => columns.filter((column) => column.name === name));
    const readers = own.map((column, at) => readerOf(column, `"#match"[${at + 1}]`));
    const pattern = interleaved(
      texts.map((text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')),
      readers.map((reader) => `(${reader.pattern})`),
    );
    const matches = `unnest(${keyArraySql(key, place)}) "#key", regexp_match("#key", ${literal(`^${pattern.join('')}$`)}) "#match"`;
    return own.flatMap(({ name, nullable }, at) => {
      const { value } = readers[at] ?? {};
      const values = isText(key) ? value && `ARRAY(SELECT ${value} FROM ${matches})` : keyArraySql(key, place);
      const column = quoted(alias, name);
      return values ? [`(${column} = ANY(${values})${nullable ? ` OR ${column} IS NULL` : ''})`] : [];
    });
  });
  return conditions.join(' AND ') || 'true';
}

/** A SELECT of every key that some root tells. With `given`, it may leave out those that are not among the parameters. */
export function allKeysSql(plan: Plan, { names, given }: { names?: string[]; given?: boolean } = {}): string {
  const selects = (plan.keys?.roots ?? []).map((root) => {
    const where = given ? ` WHERE ${mayTellKeysSql(plan, root, '#root')}` : '';
    return `SELECT DISTINCT ${rootKeySql(plan, root, '#root', names)} FROM ${tableSql(root)} "#root"${where}`;
  });
  return selects.join('\nUNION ');
}

/** A range of one root's rows that an index gives in order: those where just these of its columns are NULL. */
export interface KeyRange {
  root: KeyRoot;
  nulls: boolean[];
}

export function keyRanges({ keys }: Plan): KeyRange[] {
  return (keys?.roots ?? []).flatMap((root) => nullPatterns(root.columns).map((nulls) => ({ root, nulls })));
}

/** The next keys of a range. Each is followed by its place in the range, which after the first page is given as the parameters. */
export function keyRangeSql(
  plan: Plan,
  { root, nulls }: KeyRange,
  size: number,
  { first }: { first: boolean },
): string {
  const valueOf = ({ name, asText }: RootColumn): string => `${quoted('#root', name)}${asText ? '::text' : ''}`;
  const filled = root.columns.filter((_, at) => !nulls[at]);
  const last = filled.map(({ cast, asText }, at) => `$${at + 1}::text${asText ? '' : `::${cast}`}`);
  const conditions = [
    ...root.columns.map((column, at) => `${valueOf(column)} IS ${nulls[at] ? '' : 'NOT '}NULL`),
    ...(first ? [] : [`(${filled.map(valueOf).join(', ')}) > (${last.join(', ')})`]),
  ];
  const rows = `SELECT DISTINCT ${root.columns.map((column) => `${valueOf(column)} AS ${quoted(column.name)}`).join(', ')}
    FROM ${tableSql(root)} "#root" WHERE ${conditions.join(' AND ')}
    ORDER BY ${root.columns.map((_, at) => at + 1).join(', ')} LIMIT ${filled.length > 0 ? size : 1}`;
  const place = filled.map(({ name }) => quoted('#root', name));
  return `SELECT ${[foundKeySql(plan), ...place.map((sql, at) => `concat(${sql}) AS p${at}`)].join(', ')}
    FROM (${rows}) "#root", LATERAL (SELECT ${rootKeySql(plan, root, '#root')}) "#found"
    ${place.length > 0 ? `ORDER BY ${place.join(', ')}` : ''}`;
}

/** Up to `most` keys, by chance, from so many percent of the roots' blocks. */
export function sampleKeysSql(plan: Plan, percent: number, most: number): string {
  const sampled = (root: KeyRoot | Rows): string => `FROM ${tableSql(root)} "#root" TABLESAMPLE SYSTEM (${percent})`;
  const told = plan.keys?.roots.map((root) => `SELECT DISTINCT ${rootKeySql(plan, root, '#root')} ${sampled(root)}`);
  const keys = told
    ? `${foundKeySql(plan)} FROM (${told.join(' UNION ')}) "#found"`
    : `${keyTextSql(plan, '#root')} ${sampled(plan.root)}`;
  return `SELECT ${keys} ORDER BY random() LIMIT ${most}`;
}
