import { expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { createProject } from '../support/project.js';
import { ask, expectRed, idsOf, LOWER_EMAIL, people } from './people.js';

const TRANSFORMED = 'table: people\ntransform: ./people.mjs\nfields: [name, email]\n';

async function transformed(rows, env) {
  const project = await createProject({ schema: people(rows), mappings: { people: TRANSFORMED }, env });
  project.write('mappings/people.mjs', LOWER_EMAIL);
  return project;
}

test("a dead letter's document leaves the index, unless the mapping keeps it, which rebuilds nothing", async () => {
  const project = await transformed(20);
  let run = await project.start();
  const { live } = await indexStatus(run, 'people');

  await project.sql(`UPDATE people SET name = '(erased)', email = NULL WHERE id = 1`);
  expect(await run.wait()).toEqual({ deadLetters: 1 });
  expect(await idsOf(project)).not.toContain(1);

  await run.stop();
  project.map('people', `${TRANSFORMED}onError: keep`);
  run = await project.start();
  await project.sql(`UPDATE people SET name = '(erased)', email = NULL WHERE id = 2`);
  expect(await run.wait()).toEqual({ deadLetters: 2 });
  expect((await project.documents('people'))[2]).toEqual({ name: 'Name 2', email: 'mail2@example.com' });

  await run.stop();
  project.map('people', TRANSFORMED);
  run = await project.start();
  await project.sql(`UPDATE people SET email = 'Back@example.com' WHERE id = 1`);
  expect(await run.wait()).toEqual({ deadLetters: 1 });
  const documents = await project.documents('people');
  expect([documents[1], documents[2]]).toEqual([{ name: '(erased)', email: 'back@example.com' }, undefined]);
  expect((await indexStatus(run, 'people')).live).toEqual(live);
});

test('so it does for each kind of failure, also where a related row causes it in a routed index', async () => {
  const project = await createProject({
    schema: `${people(30)}
      CREATE TABLE shares (id int PRIMARY KEY, person_id int REFERENCES people, reader text, level text);
      INSERT INTO shares SELECT id, id, 'reader', '1' FROM people;`,
    mappings: {
      people: `
        table: people
        routing: ssn
        settings: { number_of_shards: 4 }
        fields:
          name:
          email: { mapping: { type: keyword, ignore_above: 100000 } }
          shares: { table: shares, fields: { reader: , level: { sql: 'level::int' } } }`,
    },
    env: { AFTERCOMMIT_MAX_REQUEST_BYTES: '100000' },
  });
  const run = await project.start();

  await project.sql(`
    UPDATE shares SET level = 'high' WHERE id IN (1, 2);
    UPDATE people SET email = repeat('x', 40000) WHERE id = 3;
    UPDATE people SET name = repeat('x', 200000) WHERE id = 4`);

  expect(await run.wait()).toEqual({ deadLetters: 4 });
  expect(await idsOf(project)).toEqual(Array.from({ length: 26 }, (_, at) => at + 5));
});

test('removal stops when many rows fail, and the index is red until they are mended', async () => {
  const project = await transformed(1000);
  const run = await project.start();

  for (let id = 1; id <= 10; id++) await project.sql(`UPDATE people SET email = NULL WHERE id = ${id}`);
  expect(await run.wait()).toEqual({ deadLetters: 10 });
  await project.sql('UPDATE people SET email = NULL WHERE id <= 50');
  const open = await expectRed(run, /50 of 1000 documents are dead letters.*too many to remove/);
  expect(open).not.toMatch(/toLowerCase|Name \d/);
  expect(await idsOf(project)).toHaveLength(990);
  expect((await project.cli('verify')).stdout).toMatch(/broken: 50 of 1000/);

  await project.sql('DELETE FROM people WHERE id IN (20, 500)');
  expect((await ask(run, '/wait')).status).toBe(503);
  expect(await idsOf(project)).toHaveLength(988);

  await project.sql(`UPDATE people SET email = 'Mended' WHERE id <= 48`);
  expect(await run.wait()).toEqual({ deadLetters: 2 });
  const expected = `SELECT id, jsonb_build_object('name', name, 'email', lower(email)) AS doc FROM people WHERE email IS NOT NULL`;
  await project.expectIndex('people', expected);
  expect((await ask(run, '/readyz')).status).toBe(200);
});

test.each([
  [
    'a format that no value has',
    "fields: { at: { mapping: { type: date, format: 'yyyy-MM-dd HH:mm:ss' } } }",
    5,
    /failed to parse/,
  ],
  ['a routing that is required and not given', 'mapping: { _routing: { required: true } }\nfields: [at]', 5, /routing/],
  ['a value that fails in over a tenth', 'fields: { n: { sql: 1 / (id % 5) } }', 100, /division by zero/],
])('doctor names %s, and a first load with it is broken', async (_, keys, rows, reason) => {
  const project = await createProject({
    schema: `CREATE TABLE visits (id int PRIMARY KEY, at timestamptz DEFAULT now()); INSERT INTO visits SELECT generate_series(1, ${rows})`,
    mappings: { visits: `table: visits\n${keys}` },
  });

  const doctor = await project.cli('doctor --json');
  expect([doctor.code, JSON.parse(doctor.stdout).problems]).toEqual([1, [expect.stringMatching(reason)]]);
  expect(await project.indexes()).toEqual([]);

  const once = await project.cli('run --setup --once');
  expect([once.code, once.stderr]).toEqual([
    1,
    expect.stringMatching(/is broken: \d+ of \d+ documents are dead letters/),
  ]);
});
