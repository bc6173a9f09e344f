import { afterAll, beforeAll, expect, test } from 'vitest';
import { openProject, until } from '../support/project.js';
import { accounts, expectCaughtUp, expectWaiting, revise, showLogsOnFailure, underWrites } from './scene.js';

let project, run;

beforeAll(async () => {
  project = await openProject(accounts());
  run = await project.start();
});
afterAll(() => project.close());

test('waits for a migration that locks a table, and makes no dead letter', async () => {
  const migration = await project.connect();
  await underWrites(project, async () => {
    await migration.query('BEGIN; ALTER TABLE regions ADD COLUMN note text');
    await expectWaiting(run, /locked by another session/);
    await migration.query('COMMIT');
  });
});

test('a migration that locks tables in the opposite order is never the deadlock victim', async () => {
  showLogsOnFailure(project);
  const migration = await project.connect();
  const jobWaits = `
    SELECT FROM pg_locks waited JOIN pg_locks held USING (pid, database) JOIN pg_database d ON d.oid = database
    WHERE datname = current_database() AND NOT waited.granted AND waited.relation = 'regions'::regclass
      AND held.granted AND held.relation = 'accounts'::regclass`;
  for (let id = 1; id <= 3; id++) {
    await migration.query('BEGIN; LOCK TABLE regions');
    await project.sql(revise(id));
    await until('a job to hold one table and wait for the other', async () => (await project.sql(jobWaits)).length);
    await expect(migration.query('LOCK TABLE accounts; COMMIT')).resolves.toBeDefined();
  }
  await expectCaughtUp(project);
});

test('a read behind a table rewrite deletes nothing, whatever isolation the database defaults to', async () => {
  await project.sql(`ALTER DATABASE ${project.database.name} SET default_transaction_isolation = 'repeatable read'`);
  await run.stop();
  run = await project.start();
  await project.sql(`ALTER DATABASE ${project.database.name} RESET default_transaction_isolation`);
  const migration = await project.connect();
  await underWrites(project, async () => {
    await migration.query('BEGIN; ALTER TABLE regions ADD COLUMN noise float8 DEFAULT random()');
    await expectWaiting(run, /locked by another session/);
    await migration.query('COMMIT');
  });
});
