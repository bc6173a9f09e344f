import { expect, test } from 'vitest';
import { rootKeysSql } from '../../indexer/mapping/sql/key-sql.js';
import { shapeOf } from '../../indexer/mapping/plan/shape.js';
import { sourcesOf } from '../../indexer/mapping/plan/sources.js';
import { useDatabase } from './database.js';

const db = useDatabase(`
  CREATE TABLE people (id int PRIMARY KEY, name text, boss int REFERENCES people,
    loud text GENERATED ALWAYS AS (upper(name)) STORED);
  CREATE TABLE follows (source int REFERENCES people, target int REFERENCES people, muted bool);
  CREATE TABLE pets (id int PRIMARY KEY, owner int REFERENCES people, name text, age int);
  CREATE SCHEMA "a-b";
  CREATE TABLE "a-b".people (a int, b text, person int UNIQUE REFERENCES people, PRIMARY KEY (a, b));
  CREATE TABLE "a-b"."Note" (y text, x int, body text, FOREIGN KEY (y, x) REFERENCES "a-b".people (b, a));
  INSERT INTO people VALUES (1, 'Ada', NULL), (2, 'Bo', 1), (3, 'Cy', 1);
  INSERT INTO follows VALUES (1, 3, false), (1, 2, false), (1, 2, false), (2, 1, true);
  INSERT INTO pets VALUES (3, 1, 'Rex', 5), (2, 1, 'Tom', 5), (1, 1, 'Kit', 1), (4, 2, NULL, 2);
  INSERT INTO "a-b".people VALUES (7, 'k', 1);
  INSERT INTO "a-b"."Note" VALUES ('k', 7, 'z'), ('k', 7, 'a');
`);

const mapping = (field: string) => `table: people\nfields:\n  x: ${field}`;
const FOLLOWS = 'table: people, join: { target: id }, through: { table: follows, join: { id: source }';

test.each([
  ['a parent in the same table', '{ table: people, join: { boss: id }, pluck: name }', [null, 'Ada', 'Ada']],
  ['children in the same table', '{ table: people, join: { id: boss }, pluck: name }', [['Bo', 'Cy'], [], []]],
  ['an element for each link row', `{ ${FOLLOWS} }, pluck: name }`, [['Bo', 'Bo', 'Cy'], ['Ada'], []]],
  ['filtered link rows', `{ ${FOLLOWS}, where: NOT muted }, aggregate: count(*) }`, [3, 0, 0]],
  ['ties in key order', '{ table: pets, orderBy: age desc, limit: 1, pluck: name }', [['Tom'], [null], []]],
  ['an aggregate of limited rows', '{ table: pets, limit: 2, aggregate: sum(age) }', [6, 2, null]],
  ['a name that both tables have', `{ table: pets, where: "name = 'Rex'", pluck: id }`, [[3], [], []]],
  ['one value by a unique column', '{ table: a-b.people, pluck: b }', ['k', null, null]],
  [
    'rows without a key behind a composite link',
    '{ table: a-b.people, fields: { notes: { table: a-b.Note, pluck: body } } }',
    [{ notes: ['a', 'z'] }, null, null],
  ],
  [
    'related rows inside an object',
    '{ fields: { n: { table: pets, aggregate: count(*) } } }',
    [{ n: 3 }, { n: 1 }, { n: 0 }],
  ],
])('a field holds %s', async (_, field, values) => {
  expect(await db.documents(mapping(field))).toEqual(values.map((x) => ({ x })));
});

test('a row outside the filter has no document', async () => {
  expect(await db.documents('table: people\nwhere: boss = 1 -- staff\nfields: [id]')).toEqual([{ id: 2 }, { id: 3 }]);
});

test('a changed row leads to its roots, hop by hop', async () => {
  const plan = await db.plan(mapping(`{ ${FOLLOWS} }, fields: { pets: { table: pets, pluck: name } } }`));
  const { path, keyColumns } = sourcesOf(plan).at(-1);
  expect(keyColumns).toEqual(['owner']);
  expect(await db.session.query(rootKeysSql(plan, path), [['2']])).toEqual([{ k0: '1' }]);
});

test('a generated column is watched through its inputs', async () => {
  expect((await db.plan(mapping('loud'))).root).toMatchObject({ reads: ['id', 'loud'], watches: ['id', 'name'] });
});

test('the columns that SQL reads are watched, and no others', async () => {
  expect((await db.plan(mapping('{ sql: boss + 1 }'))).root.watches).toEqual(['boss', 'id']);
});

test('replacing a function changes the shape of a plan, and a comment does not', async () => {
  const define = (body: string) =>
    db.session.query(`CREATE OR REPLACE FUNCTION f(text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT ${body}'`);
  const shape = async (comment = '') => shapeOf(await db.plan(comment + mapping('{ sql: f(name) }')));
  await define('upper($1)');
  const before = await shape();
  expect(await shape('# hello\n')).toBe(before);
  await define('lower($1)');
  expect(await shape()).not.toBe(before);
});

test('an inferred join outlives a second foreign key', async () => {
  await db.session.query('CREATE TABLE cars (id int PRIMARY KEY, owner int REFERENCES people)');
  const yaml = mapping('{ table: cars, pluck: id }');
  const earlier = await db.plan(yaml);
  await db.session.query('ALTER TABLE cars ADD driver int REFERENCES people');
  expect(await db.plan(yaml, earlier)).toEqual(earlier);
});
