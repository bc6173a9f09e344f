import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, inject, test } from 'vitest';
import { indexMapping } from '../../indexer/mapping/plan/index-mapping.js';
import { documentId } from '../../indexer/mapping/plan/document-id.js';
import { importPgsync } from '../../indexer/onboarding/pgsync/import-pgsync.js';
import { folderWith, useDatabase } from '../mapping/database.js';

const shop = (name: string) => readFileSync(new URL(`../../scripts/bench/shop/${name}`, import.meta.url), 'utf8');
const shopSchema = shop('schema.sql')
  .replace(/^(\\set|VACUUM).*/gm, '')
  .replaceAll(':products', '50');

const db = useDatabase(`${shopSchema}
  CREATE SCHEMA lib;
  CREATE TABLE lib.book (id int PRIMARY KEY, code text, note text, data jsonb, labels text[], parent int REFERENCES lib.book);
  CREATE TABLE lib.copy (shelf int, book int, state text, PRIMARY KEY (shelf, book));
  INSERT INTO lib.book VALUES (1, 'a-b_c', '', '{"x": [{"y": "deep"}]}', '{p-q}', NULL), (2, NULL, 'n', NULL, NULL, 1);
  INSERT INTO lib.copy VALUES (9, 1, 'new');
  CREATE TABLE lib.loan (reader text, book int, open boolean, fee numeric, due timestamp, PRIMARY KEY (reader, book));
  INSERT INTO lib.loan VALUES ('a|b', 0, true, 1.50, '2020-01-02 03:04');
  CREATE TABLE lib.visit (at timestamptz, paid boolean, day date, PRIMARY KEY (at, day, paid));
  CREATE TABLE lib.reader (id int PRIMARY KEY, name text, password_hash text);
  CREATE TABLE lib.word (lang text, word text, PRIMARY KEY (lang, word));
  CREATE VIEW lib.coded AS SELECT id, upper(code) AS code FROM lib.book WHERE code IS NOT NULL;
  CREATE VIEW lib.stock AS SELECT book, count(*) FROM lib.copy GROUP BY book;
  CREATE MATERIALIZED VIEW lib.stored_coded AS TABLE lib.coded WITH NO DATA;
  CREATE MATERIALIZED VIEW lib.stored_stock AS SELECT book, count(*) FROM lib.copy GROUP BY book WITH NO DATA;
`);

async function imported(schema: unknown, { online = true, existing = {} } = {}) {
  const content = typeof schema === 'string' || Buffer.isBuffer(schema) ? schema : JSON.stringify(schema, null, 2);
  const file = join(folderWith({ 'schema.json': content }), 'schema.json');
  const result = await importPgsync(file, folderWith(existing), async () => (online ? db.session : undefined), {});
  return { yaml: readFileSync(result.files[0], 'utf8'), notes: result.notCarriedOver, files: result.files };
}

const book = (node: object, rest = {}) => [
  { database: 'd', index: 'books', nodes: { table: 'book', schema: 'lib', columns: ['id'], ...node }, ...rest },
];
const copies = (type: string, rest = {}) => ({
  table: 'copy',
  schema: 'lib',
  columns: ['state'],
  relationship: { variant: 'object', type, foreign_key: { parent: ['id'], child: ['book'] } },
  ...rest,
});
const OFFLINE = expect.stringMatching(/without DATABASE_URL, the types/);
const documentsOf = async (schema: unknown) => db.documents((await imported(schema)).yaml);

test.each([true, false])('the shop gives the documents of its own mapping (database: %s)', async (online) => {
  const { yaml, notes } = await imported(shop('pgsync.json'), { online });
  const expected = await db.texts(shop('mappings/products.yaml'));
  expect(expected).toHaveLength(50);
  expect(await db.texts(yaml)).toEqual(expected);
  const mappingOf = async (text: string) => indexMapping(await db.plan(text), 'elasticsearch');
  expect(await mappingOf(yaml)).toEqual(await mappingOf(shop('mappings/products.yaml')));
  expect(notes).toEqual(online ? [] : [OFFLINE]);
});

test('the shop as one query gives the same documents and the same index mapping', async () => {
  const [asQuery, asFields] = [shop('as-query/products.yaml'), shop('mappings/products.yaml')];
  expect(await db.documents(asQuery)).toEqual(await db.documents(asFields));
  const mappingOf = async (text: string) =>
    JSON.stringify(indexMapping(await db.plan(text), 'elasticsearch').properties).replaceAll('"type":"object",', '');
  expect(await mappingOf(asQuery)).toEqual(await mappingOf(asFields));
});

describe('carries over', () => {
  test.each([
    ['plain views', '', true, []],
    [
      'plain views, without a database',
      '',
      false,
      [...Array(2).fill(expect.stringMatching(/taken for a plain view/)), OFFLINE],
    ],
    [
      'materialized views, as their queries',
      'stored_',
      true,
      Array(2).fill(expect.stringMatching(/becomes a "query"/)),
    ],
  ])('%s', async (_, prefix, online, expectedNotes) => {
    const stock = copies('one_to_one', {
      table: `${prefix}stock`,
      label: 'stock',
      columns: ['count'],
      base_tables: ['copy'],
    });
    const root = { table: `${prefix}coded`, columns: ['code'], primary_key: ['id'], base_tables: ['book'] };
    const { yaml, notes } = await imported(book({ ...root, children: [stock] }), { online });
    expect(await db.documents(yaml)).toEqual([{ code: 'A-B_C', stock: { count: 1 } }]);
    expect(notes).toEqual(expectedNotes);
  });

  test('JSON paths, under the names that PGSync gives them', async () => {
    const [first] = await documentsOf(book({ columns: ['data->x->0->y', 'data#>{x,0}'] }));
    expect(first).toEqual({ data_x_0_y: 'deep', 'data_x,0': { y: 'deep' } });
  });

  test('replace, then rename, then concat', async () => {
    const transform = {
      replace: { code: { '-': '=', _: "'" }, labels: { '-': '' } },
      rename: { code: 'ref' },
      concat: [{ columns: ['ref', 'note', 'No.', 'id'], destination: 'line', delimiter: ' ' }],
    };
    expect(await documentsOf(book({ columns: ['id', 'code', 'note', 'labels'], transform }))).toEqual([
      { id: 1, ref: "a=b'c", note: '', labels: ['pq'], line: "a=b'c No. 1" },
      { id: 2, ref: null, note: 'n', labels: null, line: 'n No. 2' },
    ]);
  });

  test.each([
    [['code', 'note'], 'note'],
    [['note', 'code'], 'code'],
  ])('one of %j, with a note, if a rename gives them one name', async (columns, kept) => {
    const { notes } = await imported(book({ columns, transform: { rename: { code: 'note' } } }));
    expect(notes).toEqual([expect.stringMatching(`two columns the name "note".*Here it holds "${kept}"`)]);
  });

  test('a given foreign key, every column of a node that lists none, and rules held by the parent', async () => {
    const transform = { rename: { copy: { state: 'condition' } } };
    const [first] = await documentsOf(book({ transform, children: [copies('one_to_many', { columns: [] })] }));
    expect(first.copy).toEqual([{ shelf: 9, book: 1, condition: 'new' }]);
  });

  test('both directions of a self-reference', async () => {
    const child = (label, type) => ({ ...book({})[0].nodes, label, relationship: { variant: 'scalar', type } });
    expect(await documentsOf(book({ children: [child('up', 'one_to_one'), child('down', 'one_to_many')] }))).toEqual([
      { id: 1, up: null, down: [2] },
      { id: 2, up: 1, down: [] },
    ]);
  });

  test('field mappings, settings, routing and the pipeline', async () => {
    const transform = { rename: { code: 'ref' }, mapping: { ref: { type: 'keyword' } } };
    const rest = { setting: { number_of_shards: 2 }, routing: 'ref', pipeline: 'clean' };
    expect(await db.plan((await imported(book({ columns: ['code'], transform }, rest))).yaml)).toMatchObject({
      fields: [{ name: 'ref', mapping: { type: 'keyword' } }],
      settings: { number_of_shards: 2 },
      routing: 'code',
      pipeline: 'clean',
    });
  });

  test("the ids of composite keys, in PGSync's order and with no escapes", async () => {
    const idOf = async (table: string, row: object) => {
      const { yaml, notes } = await imported(book({ table, columns: ['book'] }));
      expect(notes).toEqual([]);
      const plan = await db.plan(yaml);
      return documentId(
        plan,
        plan.id.map(({ name }) => row[name]),
      );
    };
    expect(await idOf('copy', { shelf: '9', book: '1' })).toBe('1|9');
    expect(await idOf('loan', { reader: 'a|b', book: '1' })).toBe('1|a|b');
  });

  test('a concat of booleans, zeros and times, as Python writes them', async () => {
    const columns = ['open', 'book', 'due'];
    const transform = { concat: { columns, destination: 'line', delimiter: '/' } };
    expect((await documentsOf(book({ table: 'loan', columns, transform })))[0].line).toBe('True/2020-01-02T03:04:00');
  });

  test("a child's own renames, which make PGSync ignore the rename of its label", async () => {
    const children = [copies('one_to_many', { transform: { rename: { state: 'condition' } } })];
    const [first] = await documentsOf(book({ transform: { rename: { copy: 'copies' } }, children }));
    expect(first).toEqual({ id: 1, copy: [{ condition: 'new' }] });
  });

  test('a file saved as UTF-16', async () => {
    expect(await documentsOf(Buffer.from(`\uFEFF${JSON.stringify(book({}))}`, 'utf16le'))).toEqual([
      { id: 1 },
      { id: 2 },
    ]);
  });
});

test.each([
  ['plugins', book({}, { plugins: ['Geo'] }), /schema\.json:\d+: "plugins" is left out/],
  ['an unknown transform', book({ transform: { move: { id: 'x' } } }), /"move" is left out/],
  ['a one-to-one that is not', book({ children: [copies('one_to_one')] }), /"copy" becomes an array/],
  [
    'a rename inside JSON',
    book({ columns: ['data'], transform: { rename: { data: { x: 'y' } } } }),
    /keys inside "data"/,
  ],
  [
    'a replace in JSON',
    book({ columns: ['data->x'], transform: { replace: { data_x: { a: 'b' } } } }),
    /"replace" on "data_x"/,
  ],
  ['ids that get escapes', book({ table: 'word', columns: ['word'] }), /holds "\|" or a backslash/],
  [
    'a routing that Python spells otherwise',
    book({ table: 'loan', columns: ['open'] }, { routing: 'open' }),
    /routings are "open"/,
  ],
  [
    'a concat of what Python spells otherwise',
    book({ table: 'loan', columns: ['fee'], transform: { concat: { columns: ['fee'], destination: 'line' } } }),
    /"fee" is spelled as PostgreSQL does/,
  ],
  ['a variable that is not set', book({}, { pipeline: '${STAGE}_clean' }), /STAGE is not set, but "pipeline"/],
  ['a missing column', book({ columns: ['cod'] }), /books\.yaml:4: .*Did you mean "code"/],
  ['a second entry for an index', [...book({}), ...book({})], /second entry for "books"/],
])('names %s', async (_, schema, note) => {
  expect((await imported(schema)).notes).toEqual([expect.stringMatching(note)]);
});

test('writes a transform with a step for each plugin, which runs as it is, and never overwrites one', async () => {
  const schema = book({}, { plugins: ['Geo', '*/ "odd"\n'] });
  const { yaml, files } = await imported(schema);
  expect((await db.plan(yaml)).transform).toBeUndefined();
  expect((await db.plan(yaml.replace('# transform:', 'transform:'))).transform).toBeDefined();
  expect(readFileSync(files[1], 'utf8').match(/name: .*/g)).toEqual(['name: "Geo",', 'name: "*/ \\"odd\\"\\n",']);
  expect(await (await import(files[1])).default({ id: 1 }, { id: '1' })).toEqual({ id: 1 });
  await expect(imported(schema, { existing: { 'books.mjs': 'mine' } })).rejects.toThrow('books.mjs already exists');
});

test('names each part of an id that Python spells otherwise', async () => {
  const { notes } = await imported(book({ table: 'visit', columns: ['day'] }));
  expect(notes).toEqual([/part "at": .*\+00/, /part "paid": "True"/].map((note) => expect.stringMatching(note)));
});

test.each([
  ['a top-level one', {}, { mapping: { id: { type: 'long' } } }],
  ["its parent's", { transform: { mapping: { copy: { type: 'nested' } } } }, {}],
])("a node's mapping beside %s is left out and named, as PGSync ignores it", async (_, node, rest) => {
  const children = [copies('one_to_many', { transform: { mapping: { state: { type: 'keyword' } } } })];
  const { yaml, notes } = await imported(book({ ...node, children }, rest));
  expect(indexMapping(await db.plan(yaml), 'elasticsearch').properties.copy.properties.state.type).toBe('text');
  expect(notes).toEqual([expect.stringMatching(/"mapping" is left out, as PGSync ignores it/)]);
});

test("a PostGIS geometry is GeoJSON, as in PGSync's documents", async ({ skip }) => {
  skip(!inject('servers').extensions, 'PostGIS comes with "npm run test:servers"');
  await db.session.query(`CREATE EXTENSION postgis;
    CREATE TABLE lib.site (id int PRIMARY KEY, area geometry(Polygon, 4326), door geometry(Point, 4326));
    INSERT INTO lib.site VALUES (1, 'POLYGON((0 0, 1 0, 1 1, 0 0))', 'POINT(1 2)')`);
  const transform = { mapping: { area: { type: 'geo_shape' } } };
  const [{ doc }] = await db.session.query(`SELECT json_build_object('area', area, 'door', door) AS doc FROM lib.site`);
  expect(doc.area.type).toBe('Polygon');
  expect(await documentsOf(book({ table: 'site', columns: ['area', 'door'], transform }))).toEqual([doc]);
});

test('without a database, names the nodes whose columns it cannot know', async () => {
  const { notes } = await imported(book({ children: [copies('one_to_many', { columns: [] })] }), { online: false });
  expect(notes).toEqual([expect.stringMatching(/columns of "lib.copy".*DATABASE_URL/), OFFLINE]);
});

test.each([
  ['[{"index": "a",\n "nodes": {]', /:2: not valid JSON/],
  ['{"name": "a-package"}', /no PGSync schema/],
  ['[]', /holds no index/],
  ['[{"index": "a", "nodes": [{"table": "t"}]}]', /PGSync 1/],
  ['[{"index": "a", "nodes": {}}]', /needs a "table"/],
])('refuses %s', (content, message) => expect(imported(content)).rejects.toThrow(message));

test('writes no file if one of them exists', async () => {
  const schema = JSON.stringify([...book({}), ...book({}, { index: 'more' })]);
  const folder = folderWith({ 'more.yaml': 'mine' });
  const file = join(folderWith({ 'schema.json': schema }), 'schema.json');
  await expect(importPgsync(file, folder, async () => undefined)).rejects.toThrow(/more\.yaml already exists/);
  expect(readdirSync(folder)).toEqual(['more.yaml']);
});

test('a secret that the schema does not list is left out, and named', async () => {
  const { yaml, notes } = await imported(book({ table: 'reader', columns: [] }));
  expect((await db.plan(yaml)).fields.map(({ name }) => name)).toEqual(['id', 'name']);
  expect(notes).toEqual([expect.stringContaining('"password_hash" of "reader" is left out')]);
});
