import { expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { holdNextWrite } from '../faults/scene.js';
import { indexStatus } from '../support/inspect.js';
import { createProject } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import { idsOf, people, soon } from './people.js';

const NAMES = `SELECT id, jsonb_build_object('name', name) AS doc FROM people WHERE code > 0`;

test.each(['elasticsearch', 'opensearch'])(
  'on %s, every change passes a version that another writer has raised',
  async (engine) => {
    const project = await createProject({
      engine,
      schema: people(20),
      mappings: { people: 'table: people\nfields: { name: { sql: "left(name, 100 / code)" } }' },
    });
    const run = await project.start();
    const { live } = await indexStatus(run, 'people');
    const documents = `/${project.alias('people')}/_doc`;
    /** As by so many updates. Other tests' transactions count too, so it is far more than ten. */
    const raise = async (id, by) => {
      const { _version: version } = await project.search.request('POST', `/${project.alias('people')}/_update/${id}`, {
        doc: { name: 'edited' },
      });
      await project.search.request('PUT', `${documents}/${id}?version_type=external&version=${version + by}`, {
        name: 'edited',
      });
    };

    for (const [first, by] of [
      [1, 1500],
      [4, Date.now()],
    ]) {
      for (const id of [first, first + 1, first + 2]) await raise(id, by);
      await project.sql(`
      DELETE FROM people WHERE id = ${first};
      UPDATE people SET name = 'Changed' WHERE id = ${first + 1};
      UPDATE people SET code = 0 WHERE id = ${first + 2}`);
      await run.wait();
      await project.expectIndex('people', NAMES);
    }

    await project.sql('DELETE FROM people WHERE code = 0');
    await run.stop();
    for (const id of ['10', 'no-key'])
      await project.search.request('PUT', `${documents}/${id}?version_type=external&version=${10 ** 15}`, {
        name: 'edited',
      });
    await project.ok('verify --repair');
    await project.expectIndex('people', NAMES);
    expect(JSON.parse((await project.ok('status --json')).stdout).indexes[0].live).toEqual(live);
  },
);

/** The server forgets a delete at once, where by default it takes minutes. */
async function forgetful(options) {
  const proxy = await untilTestEnds(startSearchProxy(inject('servers').elasticsearch));
  const project = await createProject({
    schema: people(3),
    mappings: { people: 'table: people\nsettings: { gc_deletes: 0s }\nfields: [name]' },
    env: { ELASTICSEARCH_URL: proxy.url },
    ...options,
  });
  return { proxy, project };
}

async function expectToStayDeleted(project, run, hold) {
  await run.wait();
  await hold.release();
  await run.wait();
  expect(await idsOf(project)).toEqual([2, 3]);
}

test('a delayed write of a leader that was killed does not bring a deleted row back', async () => {
  const { proxy, project } = await forgetful();
  const run = await project.start();
  const hold = holdNextWrite(proxy, 1);
  await project.sql(`UPDATE people SET name = 'Late' WHERE id = 1`);
  await soon('the write', () => hold.caught);
  await run.stop('SIGKILL');
  await project.sql('DELETE FROM people WHERE id = 1');

  await expectToStayDeleted(project, await project.start(), hold);
});

test('nor does that of a worker', async () => {
  const { proxy, project } = await forgetful({ redis: true });
  await project.ok('setup');
  const worker = project.spawn('worker');
  const run = await project.start('run', { AFTERCOMMIT_CONCURRENCY: '0' });
  const hold = holdNextWrite(proxy, 1);
  await project.sql(`UPDATE people SET name = 'Late' WHERE id = 1`);
  await soon('the write', () => hold.caught);
  await worker.stop('SIGKILL');
  await project.sql('DELETE FROM people WHERE id = 1');
  project.spawn('worker');

  await expectToStayDeleted(project, run, hold);
});

test('nor that of a command', async () => {
  const { proxy, project } = await forgetful();
  const run = await project.start();
  await project.search.request('DELETE', `/${project.alias('people')}/_doc/1`);
  const hold = holdNextWrite(proxy, 1);
  const command = project.spawn('verify --repair');
  await soon('the write', () => hold.caught);
  await command.stop('SIGKILL');
  await project.sql('DELETE FROM people WHERE id = 1');
  await soon('the leader to notice', async () => (await indexStatus(run, 'people')).lastRepair);

  await expectToStayDeleted(project, run, hold);
});

test('by default a delete is remembered for five minutes, and a leader that stops in order costs no new write alias', async () => {
  const project = await createProject({ schema: people(3), mappings: { people: 'table: people\nfields: [name]' } });
  await (await project.start()).stop();
  await (await project.start()).wait();

  const [[name, { settings, aliases }]] = Object.entries(
    await project.search.request('GET', `/${project.alias('people')}`),
  );
  expect([settings.index.gc_deletes, Object.keys(aliases)]).toEqual(['5m', [project.alias('people'), `${name}-write`]]);
});
