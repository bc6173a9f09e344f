import { createHash } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { openProject } from '../support/project.js';
import { SEED, seeded } from '../support/random.js';

const TEXTS = [
  '',
  ' ',
  'a|b',
  'a\\',
  '\\|',
  '\uFEFFa',
  'a',
  '"\n{,}',
  'NULL',
  '😀',
  'é'.repeat(256),
  'é'.repeat(257),
  '1234567890123456789012345',
];

/** The parts of each key: a type and literals, among them some that are equal and spelled differently. */
const KEYS = {
  text: [['text', TEXTS]],
  citext: [['citext', ['Ada', 'ADA', 'ada', 'b']]],
  numeric: [['numeric', ['1', '1.0', '1.00', '-0.5', '1e30', 'NaN']]],
  float: [['float8', ['0', '-0', '0.1', '1e-320', '0.30000000000000004', 'Infinity']]],
  char: [['char(4)', ['a', 'a ', ' a', '', 'abcd']]],
  inet: [['inet', ['10.0.0.1', '10.0.0.1/8', '::1', '::ffff:1.2.3.4']]],
  instant: [
    [
      'timestamptz',
      ['2026-01-01 12:00:00.123456+02', '2026-01-01 12:00:00.123457+02', 'infinity', '0044-03-15 00:00Z BC'],
    ],
  ],
  interval: [['interval', ['1 day', '24 hours', '-1 mon 2 days', '0.000001 s']]],
  bytea: [['bytea', ['', '\\x00', '\\x5c7c', '\\xff']]],
  array: [['text[]', ['{}', '{a,NULL}', '{"a,b"}', '{{a},{b}}']]],
  pair: [
    ['text', TEXTS],
    ['text', TEXTS],
  ],
  mixed: [
    ['bool', ['t', 'f']],
    ['timestamp', ['2026-03-08 02:30', '12345-01-01']],
    ['bit(3)', ['101', '000']],
    ['money', ['1234.5', '-1']],
  ],
};

function idOf(parts) {
  const id =
    parts.length === 1 ? parts[0] : parts.map((part) => part.replaceAll('\\', '\\\\').replaceAll('|', '\\|')).join('|');
  return id && Buffer.byteLength(id) <= 512 ? id : `sha256:${createHash('sha256').update(id).digest('hex')}`;
}

const columnsOf = (name) => KEYS[name].map((_, at) => `k${at}`);

describe.each(['elasticsearch', 'opensearch'])(`keys of any type on %s (SEED=${SEED})`, (engine) => {
  const { upTo, pick } = seeded(SEED + engine.length);
  let project, client, run;

  /** A root, and a child that refers to it in any of its spellings. */
  async function change(name) {
    const [columns, places] = [columnsOf(name), KEYS[name].map(([type], at) => `$${at + 1}::${type}`)];
    const some = (table) => `ctid = (SELECT ctid FROM ${table} ORDER BY n LIMIT 1)`;
    const [root, child, n] = [`root_${name}`, `child_${name}`, upTo(1e6)];
    const sql = pick([
      `INSERT INTO ${root} VALUES (${n}, ${places}) ON CONFLICT (${columns}) DO UPDATE SET n = ${n}`,
      `INSERT INTO ${root} VALUES (${n}, ${places}) ON CONFLICT (${columns}) DO UPDATE SET (${columns}) = ROW(${places})`,
      `UPDATE ${root} SET (${columns}) = ROW(${places}) WHERE ${some(root)}`,
      `DELETE FROM ${root} WHERE (${columns}) = (${places})`,
      `INSERT INTO ${child} VALUES (${n}, ${places})`,
      `UPDATE ${child} SET (${columns}) = ROW(${places}) WHERE ${some(child)}`,
    ]);
    await client
      .query(
        sql,
        KEYS[name].map(([, literals]) => pick(literals)),
      )
      .catch((error) => {
        if (error.code !== '23505') throw error;
      });
  }

  async function changeAll(times) {
    for (let round = 0; round < times; round++) for (const name of Object.keys(KEYS)) await change(name);
  }

  async function expectAll() {
    for (const name of Object.keys(KEYS)) {
      const columns = columnsOf(name);
      const sum = `SELECT coalesce(sum(n), 0) FROM child_${name} c WHERE ${columns.map((k) => `c.${k} = r.${k}`).join(' AND ')}`;
      // Unparsed, as psql shows them.
      const types = { getTypeParser: () => String };
      const { rows } = await client.query({
        text: `SELECT n, (${sum}), ${columns} FROM root_${name} r`,
        rowMode: 'array',
        types,
      });
      const expected = rows.map(([n, total, ...key]) => [idOf(key), { n: Number(n), sum: Number(total) }]);
      expect(await project.documents(name), name).toEqual(Object.fromEntries(expected));
    }
  }

  beforeAll(async () => {
    project = await openProject({ engine, schema: 'CREATE EXTENSION citext' });
    client = await project.connect();
    await client.query(
      `SET TimeZone = 'UTC'; ALTER DATABASE ${project.database.name} SET TimeZone = 'America/New_York'`,
    );
    for (const [name, parts] of Object.entries(KEYS)) {
      const [columns, declared] = [columnsOf(name), parts.map(([type], at) => `k${at} ${type}`)];
      await client.query(`CREATE TABLE root_${name} (n int, ${declared}, PRIMARY KEY (${columns}));
        CREATE TABLE child_${name} (n int, ${declared})`);
      const sum = `{ table: child_${name}, join: { ${columns.map((k) => `${k}: ${k}`).join(', ')} }, aggregate: "coalesce(sum(n), 0)" }`;
      project.map(name, `table: root_${name}\nfields: { n: , sum: ${sum} }`);
    }
    await changeAll(30);
    run = await project.start();
  });

  afterAll(() => project.close());

  test('the first load gives the ids that psql shows', expectAll);

  test('the stream gives the same ids, and leaves no document behind', async () => {
    for (let round = 0; round < 3; round++) {
      await changeAll(10);
      await run.wait();
      await expectAll();
    }
    for (const name of Object.keys(KEYS)) expect((await indexStatus(run, name)).live.reason).toBe('first load');
    await project.ok('verify');
  });

  test('a delete removes each', async () => {
    for (const name of Object.keys(KEYS)) await client.query(`DELETE FROM root_${name}`);
    await run.wait();
    await expectAll();
  });
});
