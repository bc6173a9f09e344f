import { expect, test } from 'vitest';
import { doctor } from '../hosting/refusals.js';
import { testCases } from './cases.js';

const CASELESS = `CREATE COLLATION IF NOT EXISTS caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false)`;

const shared = testCases([
  {
    name: 'a join where either side ignores case',
    index: 'people',
    schema: `${CASELESS}; CREATE TABLE people (id int PRIMARY KEY, email text, team text COLLATE caseless);
      CREATE TABLE logins (id int PRIMARY KEY, email text COLLATE caseless); CREATE TABLE teams (code text PRIMARY KEY, name text);
      INSERT INTO people VALUES (1, 'ann@x.org', 'Red')`,
    mapping: `table: people
fields:
  logins: { table: logins, join: { email: email }, pluck: id }
  team: { table: teams, join: { team: code }, pluck: name }`,
    documents: { 1: { logins: [], team: null } },
    steps: [
      [`INSERT INTO logins VALUES (1, 'Ann@x.org')`, { 1: { logins: [1], team: null } }],
      [`INSERT INTO teams VALUES ('RED', 'Reds')`, { 1: { logins: [1], team: 'Reds' } }],
      ['DELETE FROM logins', { 1: { logins: [], team: 'Reds' } }],
    ],
  },
  {
    name: 'the same in a subquery',
    index: 'counted',
    schema: '',
    mapping: 'table: people\nfields: { n: { sql: (SELECT count(*) FROM logins l WHERE l.email = people.email) } }',
    documents: { 1: { n: 0 } },
    steps: [[`INSERT INTO logins VALUES (2, 'ANN@X.ORG')`, { 1: { n: 1 } }]],
  },
  {
    name: 'a cast that fails on a row which the query leaves out',
    index: 'posts',
    schema: `CREATE TABLE posts (id int PRIMARY KEY); CREATE TABLE links (id int PRIMARY KEY, kind text, target text);
      CREATE TABLE kinds (kind text PRIMARY KEY); INSERT INTO posts VALUES (1), (2); INSERT INTO kinds VALUES ('post')`,
    mapping: `id: id
query: |
  WITH numbered AS MATERIALIZED (SELECT target FROM links JOIN kinds USING (kind))
  SELECT id, (SELECT count(*) FROM numbered n WHERE n.target::int = p.id) AS n FROM posts p`,
    documents: { 1: { id: 1, n: 0 }, 2: { id: 2, n: 0 } },
    steps: [[`INSERT INTO links VALUES (1, 'page', 'home'), (2, 'post', '2')`, { 2: { id: 2, n: 1 } }]],
  },
  {
    name: 'a link that holds for NULL',
    index: 'shops',
    schema: `CREATE TABLE shops (id int PRIMARY KEY, region text); CREATE TABLE offers (id int PRIMARY KEY, region text);
      INSERT INTO shops VALUES (1, NULL), (2, '')`,
    mapping: `table: shops
fields: { offers: { table: offers, on: offers.region IS NOT DISTINCT FROM above.region, pluck: id } }`,
    documents: { 1: { offers: [] }, 2: { offers: [] } },
    steps: [
      ['INSERT INTO offers VALUES (1, NULL)', { 1: { offers: [1] } }],
      [`UPDATE offers SET region = ''`, { 1: { offers: [] }, 2: { offers: [1] } }],
    ],
  },
  {
    name: 'a global table with no key',
    index: 'prices',
    schema: `CREATE TABLE prices (id int PRIMARY KEY, n int); CREATE TABLE rates (rate int);
      INSERT INTO prices VALUES (1, 1), (2, 2); INSERT INTO rates VALUES (10)`,
    mapping: 'id: id\nglobal: [rates]\nquery: SELECT id, n * rate AS n FROM prices, rates WHERE n * rate < 100',
    documents: { 1: { id: 1, n: 10 }, 2: { id: 2, n: 20 } },
    steps: [
      ['UPDATE rates SET rate = 50', { 1: { id: 1, n: 50 }, 2: undefined }],
      ['DELETE FROM rates', { 1: undefined }],
    ],
  },
  {
    name: 'only, at the root and on related rows',
    index: 'current',
    schema: `CREATE TABLE items (id int PRIMARY KEY, name text); CREATE TABLE items_history () INHERITS (items);
      INSERT INTO items VALUES (1, 'new'); INSERT INTO items_history VALUES (2, 'gone')`,
    mapping: 'table: items\nonly: true\nfields: { own: { table: items, only: true, join: { id: id }, pluck: name } }',
    documents: { 1: { own: 'new' } },
    steps: [[`UPDATE items SET name = name || '!'`, { 1: { own: 'new!' } }]],
  },
  {
    name: 'inheriting tables, without only',
    index: 'items',
    schema: '',
    mapping: 'table: items\nfields: [name]',
    documents: { 1: { name: 'new!' }, 2: { name: 'gone!' } },
    steps: [],
  },
]);

test('a key that an inheriting table repeats is a dead letter that names "only", until the row goes', async () => {
  const { project, run } = shared;
  await project.sql(`INSERT INTO items_history VALUES (1, 'old'), (99, 'sound')`);
  expect(await run.wait()).toEqual({ deadLetters: 1 });
  expect(await project.get('items', 1)).toBeUndefined();
  expect((await project.cli('dead-letters list')).stdout).toMatch(/several rows have this id.*"only: true"/);
  expect((await project.cli('verify items')).code).toBe(1);
  const { warnings } = await doctor(project);
  expect(warnings).toMatch(/Index "items" reads "items" with the rows of "items_history".*"only: true"/);
  expect(warnings).not.toMatch(/Index "current"/);

  await project.sql('DELETE FROM items_history');
  expect(await run.wait()).toEqual({ deadLetters: 0 });
});
