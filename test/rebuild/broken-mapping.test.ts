import { afterAll, beforeAll, expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { openProject, until } from '../support/project.js';
import { cureAfter, ORACLE, PARENTS } from './parents.js';

let project, run;

beforeAll(async () => {
  project = await openProject(PARENTS);
  await project.ok('setup');
  run = await project.start('run');
});

afterAll(() => project.close());

/** The index is reported, while the other one and the slot go on. */
async function expectBroken(cause) {
  const [{ lsn, name }] = await project.sql(`
    UPDATE parents SET kind_id = 3 - kind_id;
    UPDATE others SET name = random() RETURNING name, pg_current_wal_insert_lsn() AS lsn`);
  for (const [path, method] of [
    ['/wait', 'POST'],
    ['/readyz', 'GET'],
  ]) {
    const response = await run.fetch(path, { method });
    expect([path, response.status, await response.text()]).toEqual([path, 503, expect.stringMatching(cause)]);
  }
  expect(await indexStatus(run, 'parents')).toMatchObject({
    state: 'broken',
    problem: expect.stringMatching(cause),
    deadLetters: 0,
  });
  expect((await run.fetch('/healthz')).status).toBe(200);
  expect(await project.documents('others')).toEqual({ 1: { name } });
  const passed = 'SELECT FROM pg_replication_slots WHERE database = current_database() AND confirmed_flush_lsn > $1';
  await until('the slot to advance', async () => (await project.sql(passed, [lsn])).length > 0);
}

async function expectHealed() {
  await run.wait();
  await project.expectIndex('parents', ORACLE);
  expect((await run.fetch('/readyz')).status).toBe(200);
}

test('a renamed column breaks its index alone, also across a restart, until it is back', async () => {
  await project.sql('ALTER TABLE kinds RENAME size TO width');
  await expectBroken(/size/);
  await run.stop();
  run = project.spawn('run');
  await expectBroken(/size/);
  await project.sql('ALTER TABLE kinds RENAME width TO size');
  await expectHealed();
});

test('a table that is gone for a time breaks its index until it is back', async () => {
  await project.sql('ALTER TABLE children RENAME TO away');
  await expectBroken(/children/);
  await project.sql('ALTER TABLE away RENAME TO children');
  await expectHealed();
});

test('without --setup, a partition under a published parent is followed from its first row', async () => {
  const change =
    'CREATE TABLE parents_2 PARTITION OF parents FOR VALUES FROM (20) TO (30); INSERT INTO parents VALUES (21, 1)';
  expect(await cureAfter(project, run, change)).toEqual({});
});

test('without --setup, a partition that needs set-up gets it from a role that may', async () => {
  const change = 'CREATE TABLE children_2 PARTITION OF children FOR VALUES FROM (20) TO (30)';
  expect(await cureAfter(project, run, change)).toEqual({});
  for (const write of ['INSERT INTO children VALUES (21, 1)', 'UPDATE children SET parent_id = 2 WHERE id = 21'])
    expect(await cureAfter(project, run, write)).toEqual({});
});

test('a replica identity that was taken away breaks the index until set-up restores it', async () => {
  await project.sql('ALTER TABLE children_0 REPLICA IDENTITY DEFAULT; UPDATE children SET parent_id = 11 WHERE id = 1');
  await expectBroken(/replica identity.*children_0/);
  await project.ok('setup');
  await expectHealed();
});
