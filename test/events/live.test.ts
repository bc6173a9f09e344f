import { once } from 'node:events';
import http from 'node:http';
import { afterAll, beforeAll, beforeEach, expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { holdNextWrite, showLogsOnFailure } from '../faults/scene.js';
import { openProject, until } from '../support/project.js';
import { changedIds, listen, ORACLE, tasks } from './tasks.js';

let proxy, project, run;

beforeAll(async () => {
  proxy = await startSearchProxy(inject('servers').elasticsearch, { record: false });
  project = await openProject(tasks({ env: { ELASTICSEARCH_URL: proxy.url } }));
  run = await project.start();
});
beforeEach(async () => {
  showLogsOnFailure(project);
  await run.wait();
});
afterAll(() => project.close().then(proxy.stop));

const change = (op, id, old, values) => ({ index: 'tasks', id, op, old, new: values });
const state = (name) => ({ state: name, step: '0' });

test('a transaction gives one event, with its commit and the old and new values', async () => {
  const listener = await listen(run);
  const [{ xid, before }] = await project.sql(`
    INSERT INTO tasks (id) VALUES (1), (2); UPDATE tasks SET state = NULL WHERE id = 1; DELETE FROM tasks WHERE id = 2;
    SELECT pg_current_xact_id()::text AS xid, now() AS before`);

  const [event] = await listener.take(1);
  expect(event).toEqual({
    lsn: expect.stringMatching(/^[0-9A-F]+\/[0-9A-F]+$/),
    xid,
    committedAt: expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$/),
    part: 0,
    last: true,
    changes: [
      change('insert', '1', null, state('open')),
      change('insert', '2', null, state('open')),
      change('update', '1', state('open'), state(null)),
      change('delete', '2', state('open'), null),
    ],
  });
  expect(Date.parse(event.committedAt)).toBeGreaterThanOrEqual(before.getTime() - 1);
});

test('a rollback and a change of an unlisted column send nothing, and "where" filters nothing', async () => {
  const listener = await listen(run);
  await project.sql('BEGIN; INSERT INTO tasks (id) VALUES (3); ROLLBACK');
  await project.sql(`UPDATE tasks SET note = 'unlisted', state = state`);
  await project.sql(`
    BEGIN; SAVEPOINT s; INSERT INTO tasks (id) VALUES (4); ROLLBACK TO s; INSERT INTO tasks VALUES (5, 'hidden'); COMMIT`);
  expect(changedIds(await listener.take(1))).toEqual(['5']);
});

test('a changed id is a delete and an insert', async () => {
  const listener = await listen(run);
  await project.sql('INSERT INTO tasks (id) VALUES (6)');
  await project.sql('UPDATE tasks SET id = 7 WHERE id = 6');
  expect((await listener.take(2))[1].changes).toEqual([
    change('delete', '6', state('open'), null),
    change('insert', '7', null, state('open')),
  ]);
});

test('events come in commit order, and wait for the documents of every earlier commit', async () => {
  const listener = await listen(run);
  const hold = holdNextWrite(proxy, 11);
  const startedFirst = await project.connect();
  await startedFirst.query('BEGIN; INSERT INTO tasks (id) VALUES (10)');
  await project.sql('INSERT INTO tasks (id) VALUES (11)');
  await until('the write', () => hold.caught);
  await startedFirst.query('COMMIT');
  await until('the later document', () => project.get('tasks', 10));
  expect(listener.events).toEqual([]);

  await hold.release();
  expect(changedIds(await listener.take(2))).toEqual(['11', '10']);
});

test('a listener that fetches on receipt never reads an older state, also across a reindex', async () => {
  await project.sql('INSERT INTO tasks (id) VALUES (20)');
  await run.wait();
  const reads = [];
  const fetchDocument = async ({ changes }) => ({
    told: Number(changes[0].new.step),
    read: (await project.get('tasks', 20))?.step,
  });
  const listener = await listen(run, { onEvent: (event) => reads.push(fetchDocument(event)) });
  const reindex = project.spawn('reindex');
  let steps = 0;
  while (reindex.alive || steps < 50) {
    await project.sql(`UPDATE tasks SET step = ${++steps} WHERE id = 20; SELECT pg_sleep(0.015)`);
  }

  await listener.take(steps);
  const seen = await Promise.all(reads);
  expect((await reindex.exited).code).toBe(0);
  expect(seen.map(({ told }) => told)).toEqual(Array.from({ length: steps }, (_, at) => at + 1));
  expect(seen.filter(({ told, read }) => !(read >= told))).toEqual([]);
});

test('TRUNCATE gives an event without an id, and events go on during its rebuild', async () => {
  const listener = await listen(run);
  await project.sql('TRUNCATE tasks');
  await project.sql('INSERT INTO tasks (id) VALUES (30)');
  expect((await listener.take(2)).map(({ changes }) => changes)).toEqual([
    [change('truncate', null, null, null)],
    [change('insert', '30', null, state('open'))],
  ]);
  await run.wait();
  await project.expectIndex('tasks', ORACLE);
});

test('a listener that reads nothing is disconnected, and indexing goes on', async () => {
  const [stalled] = await once(http.get(`${await run.url()}/events`), 'response');
  stalled.on('error', () => undefined);
  await project.sql(`INSERT INTO tasks VALUES (40, repeat('x', 100000))`);
  await project.sql(`DO $$ BEGIN FOR i IN 1..200 LOOP UPDATE tasks SET step = i WHERE id = 40; END LOOP; END $$`);

  await run.wait();
  await project.expectIndex('tasks', ORACLE);
  expect(run.stderr).toContain('Disconnected an event listener');
  await until('its place to be free', async () => (await run.metric('event_listeners')) === 0);
  stalled.destroy();
});
