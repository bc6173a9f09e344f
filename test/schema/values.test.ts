import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { openProject } from '../support/project.js';

const MANY_KEYS = Object.fromEntries(Array.from({ length: 2000 }, (_, at) => [`k${at}`, at]));
const BERLIN = { lon: 13.5, lat: 52.5 };

/** A type, then pairs of a literal and what it becomes. */
const TYPES = [
  ['int2', ['-32768', -32768]],
  ['numeric', ['1.50', 1.5], ['NaN', null], ['Infinity', null], ['-Infinity', null]],
  ['float4', ['3.4e38', 3.4e38], ['NaN', null]],
  ['float8', ['5e-324', 5e-324], ['-Infinity', null], ['0.30000000000000004', 0.30000000000000004]],
  ['money', ['-1234.5', -1234.5]],
  ['text', ['a"\\\n\u2028😀\u0001', 'a"\\\n\u2028😀\u0001'], ['', '']],
  ['bpchar', ['x'.repeat(40_000), 'x'.repeat(40_000)], ['😀'.repeat(8191), '😀'.repeat(8191)]],
  ['uuid', ['A0EEBC999C0B4EF8BB6D6BB9BD380A11', 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11']],
  ['mood', ['glad', 'glad']],
  ['time', ['24:00', '24:00:00']],
  ['interval', ['-1 day 2 hours', 'P-1DT2H']],
  ['cidr', ['10/8', '10.0.0.0/8']],
  ['tsvector', ['a b', `'a' 'b'`]],
  [
    'date',
    ['infinity', '9999-12-31'],
    ['-infinity', '0001-01-01'],
    ['0044-03-15 BC', '0001-01-01'],
    ['12345-01-01', '9999-12-31'],
  ],
  ['timestamp', ['2026-03-08 02:30:00.000001', '2026-03-08T02:30:00.000001'], ['12345-01-01', '9999-12-31']],
  ['timestamptz', ['2026-01-01 12:00+02', '2026-01-01T10:00:00+00:00'], ['-infinity', '0001-01-01']],
  ['bool', ['f', false]],
  ['bytea', ['\\x00ff', 'AP8='], ['', '']],
  ['inet', ['10.0.0.1/8', '10.0.0.1'], ['::1', '::1']],
  [
    'jsonb',
    ['{"a":{"b":1}}', { a: { b: 1 } }],
    ['{"a":"b","":1,"c.":2}', { a: 'b', '': 1, 'c.': 2 }],
    ['7', 7],
    [JSON.stringify(MANY_KEYS), MANY_KEYS],
  ],
  ['json', ['{\r\n"a": [1, "b"]}', { a: [1, 'b'] }], ['null', null]],
  ['int8range', ['[1,5]', { gte: 1, lt: 6 }], ['empty', null], ['(,)', {}]],
  ['numrange', ['(1.5,2]', { gt: 1.5, lte: 2 }]],
  ['tstzrange', ['[2026-01-01 12:00+02,)', { gte: '2026-01-01T10:00:00+00:00' }]],
  ['point', ['(13.5,52.5)', BERLIN]],
  ['moment', ['infinity', '9999-12-31']],
];

const EXTENSION_TYPES = {
  citext: ['citext', ['Ada', 'Ada']],
  postgis: ['geography(Point)', ['POINT(13.5 52.5)', BERLIN]],
  vector: ['vector(2)', ['[1,-0.5]', [1, -0.5]]],
};

describe.each(['elasticsearch', 'opensearch'])('on %s, in other time zones and styles', (engine) => {
  const types = [...TYPES];
  let project, run;

  /** One row for each value. It holds the value alone, and in an array if the search server has arrays of the type. */
  async function insertValues(table, firstId) {
    const expected = {};
    for (const [at, [type, ...values]] of types.entries()) {
      for (const [literal, value] of values) {
        const id = firstId + Object.keys(expected).length;
        const array = type.startsWith('vector') ? 'NULL' : `ARRAY[$1::${type}]`;
        await project.sql(`INSERT INTO ${table} (id, v${at}, a${at}) VALUES (${id}, $1::${type}, ${array})`, [literal]);
        expected[id] = { [`v${at}`]: value, [`a${at}`]: array === 'NULL' ? null : [value] };
      }
    }
    return expected;
  }

  let loaded;

  beforeAll(async () => {
    project = await openProject({
      engine,
      env: { TZ: 'Asia/Kathmandu' },
      schema: `CREATE TYPE mood AS ENUM ('glad'); CREATE DOMAIN moment AS timestamptz;
        CREATE TABLE owners (id int PRIMARY KEY); CREATE TABLE parts (id int PRIMARY KEY, owner_id int REFERENCES owners);
        INSERT INTO owners VALUES (1), (2), (3)`,
    });
    for (const { name } of await project.sql('SELECT name FROM pg_available_extensions')) {
      // The servers that tests start have no plugin for vectors, so those are only stored.
      if (!EXTENSION_TYPES[name]) continue;
      await project.sql(`CREATE EXTENSION ${name}`);
      types.push(EXTENSION_TYPES[name]);
    }
    await project.sql(
      `CREATE TABLE things (id int PRIMARY KEY, ${types.map(([type], at) => `v${at} ${type}, a${at} ${type}[]`)})`,
    );
    const fields = Object.fromEntries(
      types.flatMap(([type], at) => [
        [`v${at}`, type.startsWith('vector') ? { mapping: { type: 'float' } } : null],
        [`a${at}`, type.startsWith('vector') ? { sql: 'NULL::int' } : null],
      ]),
    );
    project.write('mappings/things.json', JSON.stringify({ table: 'things', fields }));
    project.write(
      'mappings/wrapped.json',
      JSON.stringify({ table: 'things', fields: { same: { table: 'things', join: { id: 'id' }, fields } } }),
    );
    project.map('owners', 'table: owners\nfields: { parts: { table: parts, nested: true, fields: [id] } }');
    loaded = await insertValues('things', 1);
    for (const setting of [
      `TimeZone = 'America/New_York'`,
      `DateStyle = 'German'`,
      `bytea_output = 'escape'`,
      'extra_float_digits = -3',
    ]) {
      await project.sql(`ALTER DATABASE ${project.database.name} SET ${setting}`);
    }
    run = await project.start();
  });

  afterAll(() => project.close());

  async function expectValues(expected) {
    const letters = (await (await run.fetch('/status')).json()).latestDeadLetters;
    expect(letters).toEqual([]);
    const [things, wrapped] = [await project.documents('things'), await project.documents('wrapped')];
    for (const [id, fields] of Object.entries(expected)) {
      for (const [name, value] of Object.entries(fields)) {
        expect([things[id][name], wrapped[id].same[name]], `${name} of ${id}`).toEqual([value, value]);
      }
    }
  }

  test('every type loads: alone, in an array and in a related row', () => expectValues(loaded));

  test('every type streams, and verifies', async () => {
    const streamed = await insertValues('things', 1000);
    await run.wait();
    await expectValues(streamed);
    await project.ok('verify');
  });

  test('too many nested children, or too large a document, is one dead letter each', async () => {
    await project.sql(`INSERT INTO parts SELECT i, CASE i WHEN 0 THEN 2 ELSE 1 END FROM generate_series(0, 10001) i;
      INSERT INTO things (id, v5) VALUES (-1, repeat('x', 11 * 1024 * 1024)), (-2, 'small')`);
    await run.wait();
    const letters = (await (await run.fetch('/status')).json()).latestDeadLetters;
    expect(letters.map(({ index, id }) => `${index} ${id}`).sort()).toEqual(['owners 1', 'things -1', 'wrapped -1']);
    expect(await project.documents('owners')).toEqual({
      2: { parts: [{ id: 0 }] },
      3: { parts: [] },
    });
    expect(await project.get('things', -2)).toMatchObject({ v5: 'small' });
  });
});
