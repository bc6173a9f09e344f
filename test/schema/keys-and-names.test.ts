import { createHash } from 'node:crypto';
import { expect, test } from 'vitest';
import { testCases } from './cases.js';

const digest = (algorithm, text) => createHash(algorithm).update(text).digest('hex');
/** Text that does not compress, and so is stored out of line. */
const noise = (bytes) => Array.from({ length: bytes / 32 }, (_, at) => digest('md5', String(at))).join('');
const [LONG_KEY, LONG_TEXT] = [noise(2560), noise(102_400)];
const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const WIDE = Array.from({ length: 300 }, (_, at) => `c${at}`);
const wide = (value) => Object.fromEntries(WIDE.map((name) => [name, value]));

const shared = testCases(
  [
    {
      name: 'a primary key that changes, also where it was inserted, around 2^53',
      index: 'big',
      schema:
        'CREATE TABLE big (id int8 PRIMARY KEY, n int); INSERT INTO big VALUES (9007199254740992, 1), (9007199254740993, 2)',
      mapping: 'table: big\nfields: [n]',
      documents: { '9007199254740992': { n: 1 }, '9007199254740993': { n: 2 } },
      steps: [
        ['UPDATE big SET id = id + 2 WHERE n = 2', { '9007199254740993': undefined, '9007199254740995': { n: 2 } }],
        ['INSERT INTO big VALUES (1, 3); UPDATE big SET id = 2 WHERE id = 1', { 2: { n: 3 } }],
      ],
    },
    {
      name: 'a uuid parent with a serial child',
      index: 'carts',
      schema: `CREATE TABLE carts (id uuid PRIMARY KEY); CREATE TABLE items (id serial PRIMARY KEY, cart uuid REFERENCES carts);
        INSERT INTO carts VALUES ('${UUID}')`,
      mapping: 'table: carts\nfields: { items: { table: items, pluck: id } }',
      documents: { [UUID]: { items: [] } },
      steps: [[`INSERT INTO items (cart) VALUES ('${UUID}')`, { [UUID]: { items: [1] } }]],
    },
    {
      name: 'a key and a text that are stored out of line, while another column changes',
      index: 'long',
      schema: `CREATE TABLE long (id text PRIMARY KEY, body text, n int); INSERT INTO long VALUES ('${LONG_KEY}', '${LONG_TEXT}', 1)`,
      mapping: 'table: long\nfields: [body, n]',
      documents: { [`sha256:${digest('sha256', LONG_KEY)}`]: { body: LONG_TEXT, n: 1 } },
      steps: [
        ['UPDATE long SET n = 2', { [`sha256:${digest('sha256', LONG_KEY)}`]: { body: LONG_TEXT, n: 2 } }],
        ['DELETE FROM long', { [`sha256:${digest('sha256', LONG_KEY)}`]: undefined }],
      ],
    },
    {
      name: 'awkward names of schemas, tables and columns, and one table name in three schemas',
      index: 'homes',
      schema: ['Users', 'user', 'a-b']
        .map(
          (
            schema,
          ) => `CREATE SCHEMA "${schema}"; CREATE TABLE "${schema}"."HomeAddress" ("Id" int PRIMARY KEY, "it's ""a"" $1" text);
            INSERT INTO "${schema}"."HomeAddress" VALUES (1, '${schema}')`,
        )
        .join(';'),
      mapping: `table: Users.HomeAddress
fields:
  a: it's "a" $1
  b: { table: user.HomeAddress, join: { Id: Id }, pluck: it's "a" $1 }
  c: { table: a-b.HomeAddress, join: { Id: Id }, pluck: it's "a" $1 }`,
      documents: { 1: { a: 'Users', b: 'user', c: 'a-b' } },
      steps: [
        [`UPDATE "Users"."HomeAddress" SET "it's ""a"" $1" = 'x'`, { 1: { a: 'x', b: 'user', c: 'a-b' } }],
        ['DELETE FROM "user"."HomeAddress"', { 1: { a: 'x', b: null, c: 'a-b' } }],
        ['UPDATE "a-b"."HomeAddress" SET "Id" = 2', { 1: { a: 'x', b: null, c: null } }],
      ],
    },
    {
      name: 'an id on a unique column',
      index: 'skus',
      schema: `CREATE TABLE skus (id int PRIMARY KEY, sku text NOT NULL UNIQUE); INSERT INTO skus VALUES (1, 'a')`,
      mapping: 'table: skus\nid: sku\nfields: [id]',
      documents: { a: { id: 1 } },
      steps: [
        [`UPDATE skus SET sku = 'b'`, { a: undefined, b: { id: 1 } }],
        ['DELETE FROM skus', { b: undefined }],
      ],
    },
    {
      name: 'a deferrable key whose values are swapped',
      index: 'seats',
      schema: `CREATE TABLE seats (id int PRIMARY KEY DEFERRABLE, name text); INSERT INTO seats VALUES (1, 'a'), (2, 'b')`,
      mapping: 'table: seats\nfields: [name]',
      documents: { 1: { name: 'a' }, 2: { name: 'b' } },
      steps: [['UPDATE seats SET id = id + 1', { 1: undefined, 2: { name: 'a' }, 3: { name: 'b' } }]],
    },
    {
      name: '300 columns, amid the messages of another tool',
      index: 'wide',
      schema: `CREATE TABLE wide (id int PRIMARY KEY, ${WIDE.map((name) => `${name} int DEFAULT 1`)}); INSERT INTO wide VALUES (1)`,
      mapping: `table: wide\nfields: [${WIDE}]`,
      documents: { 1: wide(1) },
      steps: [
        [
          `SELECT pg_logical_emit_message(true, 'other', '\\x00ff'::bytea), pg_logical_emit_message(false, 'aftercommit', '{');
           UPDATE wide SET c299 = 2`,
          { 1: { ...wide(1), c299: 2 } },
        ],
      ],
    },
    {
      name: 'routing values that change, on several shards',
      index: 'routed',
      schema: `CREATE TABLE routed (id int PRIMARY KEY, tenant text); INSERT INTO routed VALUES (1, 'a'), (2, NULL), (3, 'c')`,
      mapping: 'table: routed\nrouting: tenant\nsettings: { number_of_shards: 5 }\nfields: [tenant]',
      documents: { 1: { tenant: 'a' }, 2: { tenant: null }, 3: { tenant: 'c' } },
      steps: [
        [
          [...'defghij'].map((tenant) => `UPDATE routed SET tenant = '${tenant}' WHERE id < 3`),
          { 1: { tenant: 'j' }, 2: { tenant: 'j' } },
        ],
        [
          `UPDATE routed SET tenant = NULL WHERE id = 1; UPDATE routed SET tenant = 'a' WHERE id = 2`,
          { 1: { tenant: null }, 2: { tenant: 'a' } },
        ],
        [`UPDATE routed SET tenant = 'k' WHERE id = 3; DELETE FROM routed WHERE id = 3`, { 3: undefined }],
      ],
    },
    {
      name: 'an ingest pipeline',
      index: 'piped',
      schema: `CREATE TABLE piped (id int PRIMARY KEY, name text); INSERT INTO piped VALUES (1, 'a'), (2, 'b')`,
      mapping: 'table: piped\npipeline: test_uppercase_name\nfields: [name]',
      documents: { 1: { name: 'A' }, 2: { name: 'B' } },
      steps: [[`UPDATE piped SET name = 'c'; DELETE FROM piped WHERE id = 2`, { 1: { name: 'C' }, 2: undefined }]],
    },
  ],
  {
    engine: 'opensearch',
    before: ({ search }) =>
      search.request('PUT', '/_ingest/pipeline/test_uppercase_name', {
        processors: [{ uppercase: { field: 'name' } }],
      }),
  },
);

test('a routed document is found by its routing value', async () => {
  const { search } = shared.project;
  const found = await search.request('GET', `/${shared.project.alias('routed')}/_doc/2?routing=a`);
  expect(found).toMatchObject({ _routing: 'a', _source: { tenant: 'a' } });
});

test('verify agrees with all of these, and checks only ids behind a pipeline', async () => {
  expect((await shared.project.ok('verify')).stdout).toContain('piped: 1 documents (ids only)');
});
