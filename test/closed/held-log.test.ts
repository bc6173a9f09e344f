import { expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { onServer } from '../../scripts/product/scratch-database.js';
import { startPostgres } from '../../scripts/servers/index.js';
import { endOfLog, slotHasReached } from '../faults/scene.js';
import { indexStatus } from '../support/inspect.js';
import { createProject } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import { ask, people, soon } from './people.js';

const NAMES = `SELECT id, jsonb_build_object('name', name) AS doc FROM people`;

async function onOwnServer(options, env) {
  const postgres = await untilTestEnds(startPostgres({ ...options, settings: { fsync: 'off' } }));
  const mappings = { people: 'table: people\nfields: [name]' };
  return {
    postgres,
    project: await createProject({ postgres: postgres.url, serversStay: false, schema: people(5), mappings, env }),
  };
}

test('past the limit of WAL, a stalled slot is moved on and a repair follows, also where no term can begin', async () => {
  const proxy = await untilTestEnds(startSearchProxy(inject('servers').elasticsearch));
  const { project } = await onOwnServer({}, { ELASTICSEARCH_URL: proxy.url, AFTERCOMMIT_MAX_WAL_HELD: '20MB' });
  const run = await project.start();
  const held = async () =>
    (await project.sql('SELECT (pg_current_wal_lsn() - restart_lsn)::float8 AS held FROM pg_replication_slots'))[0]
      .held;
  const fiveMinutesPass = `UPDATE aftercommit.installation SET stalled_since = stalled_since - interval '5 min' RETURNING stalled_since`;
  proxy.intercept(() => 'drop');

  for (const id of [1, 2]) {
    await project.sql(`DELETE FROM people WHERE id = ${id}; UPDATE people SET name = name || '!'`);
    await project.sql(
      `SELECT pg_logical_emit_message(false, 'ballast', repeat('x', 1000000)) FROM generate_series(1, 30)`,
    );
    const end = await endOfLog(project);
    const stall = 'SELECT FROM aftercommit.installation WHERE stalled_since > now() - interval $$1 min$$';
    await soon('the stall to be noted', async () => (await project.sql(stall)).length);
    expect([await slotHasReached(project, end), (await held()) > 30e6]).toEqual([false, true]);

    await project.sql(`CHECKPOINT`);
    await project.sql(fiveMinutesPass);
    await soon('the slot to move', async () => (await slotHasReached(project, end)) && (await held()) < 20e6);
  }

  proxy.intercept(undefined);
  await run.wait();
  await project.expectIndex('people', NAMES);
  expect(await indexStatus(run, 'people')).toMatchObject({
    live: { reason: 'first load' },
    lastRepair: { reason: expect.stringContaining('AFTERCOMMIT_MAX_WAL_HELD') },
  });
});

test('a log that waits for an absent standby is named, and counts as lag', async () => {
  const { postgres, project } = await onOwnServer({ version: 'newest' });
  const run = await project.start();
  const awaitStandbys = async (names) => {
    await onServer(postgres.url, `ALTER SYSTEM SET synchronized_standby_slots = '${names}'`);
    await project.sql('SELECT pg_reload_conf()');
  };
  await project.sql(`SELECT pg_create_physical_replication_slot('away', true)`);
  await awaitStandbys('away');

  await soon('the probe to name it', async () => {
    await project.sql(`UPDATE people SET name = 'Held back'`);
    return /standby of slot ."away/.test((await ask(run, '/readyz')).text);
  });
  expect(await ask(run, '/wait?timeout=0.2')).toEqual({
    status: 504,
    text: expect.stringContaining('synchronized_standby_slots'),
  });
  expect(await run.metric('lag_seconds')).toBeGreaterThan(0);

  await awaitStandbys('');
  await run.wait();
  await project.expectIndex('people', NAMES);
  await run.ready();
});
