import { expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { createProject } from '../support/project.js';
import { ask, expectRed, idsOf, people, soon } from './people.js';

test('a rebuild that starts by itself does not swap away good documents, and says why', async () => {
  const project = await createProject({
    schema: people(),
    mappings: { people: 'table: people\nfields: { code: { mapping: { type: long } } }' },
  });
  const run = await project.start();

  await project.sql(`ALTER TABLE people ALTER code DROP DEFAULT, ALTER code TYPE text USING 'A-' || id`);
  const open = await expectRed(run, /100 of 100 documents were newly rejected.*\[code\] of type \[long\]/);
  expect(open + run.stderr).not.toMatch(/A-\d/);
  // Now they fail in the old index too.
  await project.sql(`UPDATE people SET code = code || 'b'; DELETE FROM people WHERE id = 1`);
  await expectRed(run, /99 of 99 documents were newly rejected/);
  expect(await idsOf(project)).toHaveLength(99);

  await project.sql(`UPDATE people SET code = '7'`);
  expect(await run.wait()).toEqual({ deadLetters: 0 });
  await project.expectIndex('people', `SELECT id, '{"code": "7"}'::jsonb AS doc FROM people`);
});

test('nor does one after a view has come to repeat ids, until a person forces it', async () => {
  const view = (rows) => `CREATE OR REPLACE VIEW cards AS SELECT p.id, p.name FROM people p ${rows}`;
  const project = await createProject({
    schema: `${people()} CREATE TABLE phones (id int PRIMARY KEY, person_id int REFERENCES people);
      INSERT INTO phones SELECT i, i / 2 FROM generate_series(2, 11) i; ${view('')}`,
    mappings: { people: 'table: cards\nid: id' },
  });
  const run = await project.start();

  await project.sql(view('LEFT JOIN phones ON person_id = p.id'));
  await expectRed(run, /5 of 100 documents were newly rejected.*several rows have this id/);
  expect(await idsOf(project)).toHaveLength(100);

  await project.ok('reindex --force');
  expect(await run.wait()).toEqual({ deadLetters: 5 });
  expect(await idsOf(project)).toHaveLength(95);
});

test('a deploy whose rebuild is refused is broken, and its old mapping indexes nothing more', async () => {
  const project = await createProject({ schema: people(), mappings: { people: 'table: people\nfields: [name, ssn]' } });
  await (await project.start()).stop();
  await project.sql(`UPDATE people SET email = CASE WHEN id <= 5 THEN 'none' ELSE '1' END`);
  project.map('people', 'table: people\nwhere: listed\nfields: { name: , email: { mapping: { type: long } } }');

  const run = project.spawn('run');
  await expectRed(run, /5 of 100 documents were newly rejected/);
  await project.sql(
    `INSERT INTO people VALUES (101, 'New', '1', 'ssn-101', 1, false); DELETE FROM people WHERE id = 100`,
  );
  await expectRed(run, /newly rejected/);
  expect(await idsOf(project)).toEqual(Array.from({ length: 99 }, (_, at) => at + 1));

  // A command with the same files gets the same answer, and does not make the old mapping count again.
  expect((await project.cli('reindex')).code).toBe(1);
  await expectRed(run, /newly rejected/);

  await project.sql(`UPDATE people SET email = '1'`);
  await run.wait();
  await project.expectIndex(
    'people',
    `SELECT id, jsonb_build_object('name', name, 'email', email) AS doc FROM people WHERE listed`,
  );
});

test.each(['elasticsearch', 'opensearch'])(
  'on %s, a rebuild and a takeover keep the types that were learned',
  async (engine) => {
    const project = await createProject({
      engine,
      schema: `CREATE TABLE boxes (id int PRIMARY KEY, facts jsonb);
      INSERT INTO boxes VALUES (1, '{"kg": 3, "code": "2026-01-01", "serial": 9007199254740993}'), (2, '{"kg": 1.9, "code": "X-1"}')`,
      mappings: { boxes: 'table: boxes\nfields: { facts: { mapping: { type: dynamic } } }' },
    });
    const alias = project.alias('boxes');
    await project.search.request('PUT', `/${alias}/_doc/1`, { facts: { kg: 2.5, code: 'X-0', serial: 2 ** 60 } });

    for (const command of ['reindex --setup --replace', 'reindex']) {
      await project.ok(command);
      expect(await project.search.count(alias, { range: { 'facts.kg': { gt: 1.5 } } })).toBe(2);
      expect(await project.search.count(alias, { term: { 'facts.code.keyword': 'X-1' } })).toBe(1);
      const serials = ['9007199254740992', '9007199254740993'].map((serial) =>
        project.search.count(alias, { term: { 'facts.serial': serial } }),
      );
      expect(await Promise.all(serials)).toEqual([0, 1]);
    }
  },
);

test('on OpenSearch, a new index replicates by document unless its mapping says otherwise', async () => {
  const project = await createProject({
    engine: 'opensearch',
    schema: people(1),
    mappings: {
      plain: 'table: people\nfields: [name]',
      chosen: 'table: people\nfields: [name]\nsettings: { replication.type: SEGMENT }',
    },
  });
  const template = `/_index_template/${project.database.name}`;
  const settings = { 'index.replication.type': 'SEGMENT' };
  await project.search.request('PUT', template, { index_patterns: [`${project.prefix}*`], template: { settings } });

  await project.ok('run --setup --once').finally(() => project.search.request('DELETE', template));

  const typeOf = async (index) =>
    Object.values(await project.search.request('GET', `/${project.alias(index)}/_settings`))[0].settings.index
      .replication.type;
  expect([await typeOf('plain'), await typeOf('chosen')]).toEqual(['DOCUMENT', 'SEGMENT']);
});

test('a closed index is waited for, and a later rebuild keeps the analyzer that it got', async () => {
  const mappings = { people: 'table: people\nfields: [name]', others: 'table: people\nfields: [email]' };
  const project = await createProject({ schema: people(2), mappings });
  const run = await project.start();
  const { live } = await indexStatus(run, 'people');
  const send = (method, path, body) => project.search.request(method, `/${live.index}/${path}`, body);

  await send('POST', '_close');
  await send('PUT', '_settings', { analysis: { analyzer: { default: { type: 'standard', max_token_length: 2 } } } });
  await project.sql(`UPDATE people SET name = 'Two Words', email = 'new' WHERE id = 1`);
  await soon('the probe to name it', async () => /Open the index/.test((await ask(run, '/readyz')).text));
  await run.wait('index=others');
  expect((await project.documents('others'))[1]).toEqual({ email: 'new' });
  await send('POST', '_open');
  await run.wait();

  const hits = () => project.search.count(project.alias('people'), { term: { name: 'tw' } });
  expect([(await indexStatus(run, 'people')).live, await hits()]).toEqual([live, 1]);
  await project.ok('reindex people');
  expect(await hits()).toBe(1);
});
