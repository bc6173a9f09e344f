import { afterAll, beforeAll, expect, test } from 'vitest';
import { onServer } from '../../scripts/product/scratch-database.js';
import { startPostgres } from '../../scripts/servers/index.js';
import { accounts, endOfLog, expectCaughtUp, slotHasReached } from '../faults/scene.js';
import { openProject, until } from '../support/project.js';

let postgres, project;

beforeAll(async () => {
  postgres = await startPostgres({ settings: { fsync: 'off', autovacuum: 'off' } });
  project = await openProject(accounts({ postgres: postgres.url }));
  await project.start();
});
afterAll(() => project.close().finally(() => postgres.stop()));

const FILL = 'CREATE TABLE unmapped AS SELECT generate_series(1, 50000)';

test.each([
  ['an unmapped table', () => project.sql(FILL)],
  ['another database', () => onServer(postgres.url, FILL)],
])('the slot advances while only %s is written', async (_, write) => {
  await write();
  const position = await endOfLog(project);
  await expect(until('the slot', () => slotHasReached(project, position))).resolves.toBe(true);
});

test('its own writes feed no loop: an idle database gets only a heartbeat', async () => {
  await expectCaughtUp(project);
  const sql = `SELECT pg_snapshot_xmax(pg_current_snapshot())::text::int AS xid, extract(epoch FROM now() - reported_at) > 4 AS quiet
               FROM aftercommit.installation`;
  const [before] = await project.sql(sql);
  const after = await until('a quiet spell', async () => (await project.sql(sql)).find(({ quiet }) => quiet));
  expect(after.xid - before.xid).toBeLessThan(5);
});
