import fc from 'fast-check';
import { listOf } from '../support/random.js';

/** Four tables of one form, with so few values that rows often meet. */
export const TABLES = ['roots', 'a', 'b', 'keyless'];
const COLUMNS = `x int, y int, ids int[], data jsonb, kind text, ref text,
  level level, name citext, word text COLLATE "C", label text COLLATE "und-x-icu", part real, amount numeric, big bigint, code code`;
/** The labels of `level` are in another order as texts, and `weight` tells a `code` from an integer. */
export const SCHEMA = [
  'CREATE EXTENSION citext',
  `CREATE TYPE level AS ENUM ('low', 'medium', 'high')`,
  'CREATE DOMAIN code AS int',
  'CREATE FUNCTION weight(n int) RETURNS int IMMUTABLE RETURN n',
  'CREATE FUNCTION weight(n code) RETURNS int IMMUTABLE RETURN 6 - n',
  ...TABLES.map((table) => `CREATE TABLE ${table} (id int ${table === 'keyless' ? '' : 'PRIMARY KEY'}, ${COLUMNS})`),
].join(';');

const id = fc.integer({ min: 1, max: 5 });
const value = fc.oneof({ weight: 5, arbitrary: id }, { weight: 1, arbitrary: fc.constant('NULL') });
const text = fc.constantFrom("'a'", "'A'", "'b'", "'B'", 'NULL');
const fraction = fc.constantFrom('0.1', '0.1', '0.3', '1', 'NULL');
const values = {
  x: value,
  y: value,
  ids: fc.array(value, { maxLength: 2 }).map((items) => `'{${items}}'`),
  data: value.map((one) => `jsonb_build_object('id', ${one}::int)`),
  kind: fc.constantFrom("'a'", "'a'", "'b'"),
  ref: value.map((one) => `${one}::text`),
  level: fc.constantFrom("'low'", "'medium'", "'high'", 'NULL'),
  name: text,
  word: text,
  label: text,
  part: fraction,
  amount: fraction,
  big: value,
  code: value,
};
export const COLUMN_NAMES = ['id', ...Object.keys(values)];
const row = fc.tuple(id, ...Object.values(values));
const table = fc.constantFrom(...TABLES);
const insert = (name, rows) =>
  `INSERT INTO ${name} VALUES ${rows.map((one) => `(${one.join(', ')})`).join(', ')} ON CONFLICT DO NOTHING`;
const assignment = fc
  .constantFrom(...'xxxxxxxyyyyy', ...Object.keys(values))
  .chain((column) => values[column].map((one) => `${column} = ${one}`));

const statement = fc.oneof(
  { weight: 3, arbitrary: fc.tuple(table, row).map(([name, one]) => insert(name, [one])) },
  {
    weight: 5,
    arbitrary: fc.tuple(table, assignment, id).map(([name, set, key]) => `UPDATE ${name} SET ${set} WHERE id = ${key}`),
  },
  fc.tuple(table, id).map(([name, key]) => `DELETE FROM ${name} WHERE id = ${key}`),
  fc
    .tuple(table, id, id)
    .map(
      ([name, from, to]) =>
        `UPDATE ${name} SET id = ${to} WHERE id = ${from} AND ${to} NOT IN (SELECT id FROM ${name} WHERE id > 0)`,
    ),
);

/** Rows that belong together go at once, which is what loses a change if two ways read each other. */
const sweep = fc
  .tuple(fc.constantFrom('x', 'y', 'id'), id)
  .map(([column, key]) => TABLES.slice(1).map((name) => `DELETE FROM ${name} WHERE ${column} = ${key}`));
const refill = fc.tuple(row, row, row, row).map((rows) => TABLES.map((name, at) => insert(name, [rows[at]])));

export const transaction = fc
  .oneof({ weight: 6, arbitrary: fc.array(statement, { minLength: 1, maxLength: 4 }) }, sweep, {
    weight: 2,
    arbitrary: refill,
  })
  .map((statements) => statements.join('; '));

/** Replaces all rows. */
export const contents = fc
  .tuple(...TABLES.map(() => listOf(row, 7)))
  .map((all) =>
    TABLES.flatMap((name, at) => [`DELETE FROM ${name}`, ...(all[at].length > 0 ? [insert(name, all[at])] : [])]).join(
      '; ',
    ),
  );

const list = (select) => `to_jsonb(ARRAY(${select}))`;
/** The rows that `step` reaches from the root, each with its least distance. `step` leads from "w" to "n". */
const reached = (step, value = 'n.id') =>
  list(`WITH RECURSIVE w(id, x, y, ids, depth) AS (
          SELECT r.id, r.x, r.y, r.ids, 0 UNION SELECT n.id, n.x, n.y, n.ids, depth + 1 FROM w, ${step} AND depth < 6)
        SELECT ${value} FROM (SELECT id, min(depth) AS depth FROM w WHERE depth > 0 GROUP BY id) least_of
        JOIN roots n USING (id) ORDER BY depth, id`);

/** Related rows that no query stands for, each as a field of `roots` and as the same value in plain SQL. */
export const RELATED_ROWS = [
  ['{ table: a, on: a.id = ANY(above.ids), pluck: y }', list('SELECT y FROM a WHERE id = ANY(r.ids) ORDER BY id')],
  [
    `{ table: a, on: "above.kind = 'a' AND a.id::text = above.ref", first: true, pluck: x }`,
    `(SELECT x FROM a WHERE r.kind = 'a' AND id::text = r.ref)`,
  ],
  [
    '{ table: b, join: { id: x }, orderBy: y desc, first: true, pluck: id }',
    '(SELECT id FROM b WHERE x = r.id ORDER BY y DESC, id LIMIT 1)',
  ],
  [
    '{ table: b, through: { table: keyless, on: keyless.x IS NOT DISTINCT FROM above.x }, on: b.id > above.y, aggregate: count(*) }',
    '(SELECT count(*) FROM keyless k, b WHERE k.x IS NOT DISTINCT FROM r.x AND b.id > k.y)',
  ],
  [
    '{ table: a, join: { id: x }, where: NOT EXISTS (SELECT FROM b WHERE b.x = a.y), pluck: id }',
    list('SELECT id FROM a WHERE x = r.id AND NOT EXISTS (SELECT FROM b WHERE b.x = a.y) ORDER BY id'),
  ],
  [
    `{ query: 'SELECT x, sum(y) AS total FROM a GROUP BY x', join: { id: x }, first: true, pluck: total }`,
    '(SELECT sum(y) FROM a WHERE x = r.id)',
  ],
  ['{ table: roots, join: { x: id }, recursive: true, pluck: y }', reached('roots n WHERE n.id = w.x', 'n.y')],
  [
    '{ table: roots, join: { id: x }, recursive: true, where: y > 1, pluck: id }',
    reached('roots n WHERE n.x = w.id AND n.y > 1'),
  ],
  [
    '{ table: roots, on: roots.id = ANY(above.ids), recursive: true, pluck: id }',
    reached('roots n WHERE n.id = ANY(w.ids)'),
  ],
  [
    '{ table: roots, through: { table: keyless, join: { id: x }, where: id > 1 }, join: { y: id }, recursive: true, pluck: id }',
    reached('keyless k, roots n WHERE k.x = w.id AND k.id > 1 AND n.id = k.y'),
  ],
  [
    `{ table: roots, join: { x: id }, recursive: true, where: 'EXISTS (SELECT FROM b WHERE b.x = roots.y)',
       fields: { a: { table: a, join: { y: id }, pluck: x } } }`,
    reached(
      'roots n WHERE n.id = w.x AND EXISTS (SELECT FROM b WHERE b.x = n.y)',
      `jsonb_build_object('a', (SELECT x FROM a WHERE id = n.y))`,
    ),
  ],
].map(([field, sql]) => ({
  field: field.replace(/\s+/g, ' '),
  mapping: `table: roots\nfields:\n  id:\n  value: ${field}`,
  query: `SELECT r.id, ${sql} AS value FROM roots r`,
}));

export function mappingOf(query) {
  return `id: id\nquery: ${JSON.stringify(query)}`;
}

/** The documents, by running the query itself. */
export function oracleOf(query) {
  return `SELECT id, to_jsonb(direct) AS doc FROM (${query}) direct`;
}
