import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { startPostgres, startRedis } from '../../scripts/servers/index.js';
import { ORACLE } from '../../scripts/soak/accounts.js';
import { accounts, expectCaughtUp, expectWaiting, revise, showLogsOnFailure, underWrites } from '../faults/scene.js';
import { openProject } from '../support/project.js';
import { doctor, expectRefusal } from './refusals.js';

const PASSWORD = 'indexer-secret';
const REDIS_PASSWORD = 'redis/secret';
let postgres, redis, project, run;

function urlOf(username, password) {
  return Object.assign(new URL(project.database.url), { username, password }).href;
}

beforeAll(async () => {
  [postgres, redis] = await Promise.all([
    startPostgres({ tls: true, settings: { fsync: 'off' } }),
    startRedis({ tls: true, password: REDIS_PASSWORD }),
  ]);
  const env = { REDIS_URL: redis.url, REDIS_CA_FILE: redis.caFile };
  project = await openProject(accounts({ postgres: postgres.url, env }));
  await project.sql(`
    REVOKE CONNECT ON DATABASE postgres FROM PUBLIC;
    REVOKE CREATE ON SCHEMA public FROM PUBLIC;
    REVOKE TEMPORARY ON DATABASE ${project.database.name} FROM PUBLIC;
    CREATE ROLE indexer LOGIN PASSWORD '${PASSWORD}';
    CREATE ROLE application LOGIN PASSWORD 'application';
    CREATE TABLE keyless (note text);
    DROP INDEX entries_account_id_idx;
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO application;
    GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO application;`);
  project.env.DATABASE_URL = urlOf('indexer', PASSWORD);
});
beforeEach(() => showLogsOnFailure(project));
afterAll(() => project.close().finally(() => Promise.all([postgres.stop(), redis.stop()])));

test('doctor names every missing grant with its SQL, and warns of what may hurt later', async () => {
  const { code, problems, warnings } = await doctor(project);
  expect(code).toBe(1);
  expect(problems).toMatch(/ALTER ROLE "?indexer"? REPLICATION;/);
  expect(problems).toMatch(/GRANT SELECT ON \S*accounts\S* TO "?indexer/);
  expect(problems).toMatch(/GRANT SELECT ON \S*regions\S* TO "?indexer/);
  expect(warnings).toMatch(/max_slot_wal_keep_size is unlimited/);
  expect(warnings).toMatch(/CREATE INDEX CONCURRENTLY ON \S*entries/);
});

test('works under a role that owns no application table, once a DBA has run setup --print', async () => {
  const { stdout } = await project.ok('setup --print');
  // As psql would: the slot cannot be made in a transaction that has written.
  const slot = stdout.lastIndexOf('SELECT pg_create_logical_replication_slot');
  for (const part of [stdout.slice(0, slot), stdout.slice(slot)]) await project.sql(part);
  expect(await doctor(project)).toMatchObject({ code: 0, problems: '' });

  run = await project.start('run');
  await underWrites(project, (writers) => writers.commit(10));
  const sessions = `SELECT DISTINCT ssl FROM pg_stat_activity JOIN pg_stat_ssl USING (pid) WHERE usename = 'indexer'`;
  expect(await project.sql(sessions)).toEqual([{ ssl: true }]);
});

test("the application's own role can still write, also to a table without a key", async () => {
  await project.sql(`
    SET LOCAL ROLE application; ${revise(1)}
    INSERT INTO keyless VALUES ('a'); UPDATE keyless SET note = 'b'; DELETE FROM keyless;`);
  await expectCaughtUp(project);
});

test('row-level security breaks the index and names the fix, and never leaves it partial', async () => {
  await project.sql(revise(2));
  await expectCaughtUp(project);
  const before = await project.documents('accounts');
  await project.sql(`
    ALTER TABLE accounts ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON accounts USING (id < 10);
    UPDATE regions SET name = name || '!'`);
  await expectWaiting(run, /BYPASSRLS/);
  expect((await run.fetch('/wait', { method: 'POST' })).status).toBe(503);
  expect(await project.documents('accounts')).toEqual(before);

  await project.sql('ALTER ROLE indexer BYPASSRLS');
  await run.ready();
  await run.wait();
  await project.expectIndex('accounts', ORACLE);
});

test('a wrong PostgreSQL password or CA gives one line, without the secret', async () => {
  const wrongCa = project.env.DATABASE_URL.replace(postgres.caFile, redis.caFile);
  await expectRefusal(project, { DATABASE_URL: urlOf('indexer', 'mistyped') }, /password authentication/, 'mistyped');
  await expectRefusal(project, { DATABASE_URL: wrongCa }, /PostgreSQL.*sslrootcert/, PASSWORD);
});

test('a wrong Redis password or CA gives one line, without the secret', async () => {
  const wrongPassword = Object.assign(new URL(redis.url), { password: 'mistyped' }).href;
  await expectRefusal(project, { REDIS_URL: wrongPassword }, /Redis.*password in REDIS_URL/, 'mistyped');
  await expectRefusal(project, { REDIS_CA_FILE: postgres.caFile }, /Redis.*REDIS_CA_FILE/, 'secret');
});
