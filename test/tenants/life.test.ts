import { expect, onTestFinished, test } from 'vitest';
import { postgresConfig } from '../../indexer/postgres/connection-config.js';
import { Pool } from '../../indexer/postgres/pool.js';
import { startStatementCounter } from '../../scripts/product/statement-counter.js';
import { counted, NO_WRITES } from '../cost/counted.js';
import { listen } from '../events/tasks.js';
import { until } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import {
  aliasesOf,
  answerOf,
  desk,
  expectTenants,
  oracleOf,
  SHARED,
  tablesOf,
  tenant,
  tenantsOf,
  TICKETS,
} from './desk.js';

const [A, B, C] = ['tenant_a', 'tenant_b', 'tenant_c'];

test('a tenant comes, changes, is renamed and goes, with no restart and no write for any other', async () => {
  const { project, proxy, writesOf } = await counted({
    schema: SHARED + tenant(A) + tenant(B),
    mappings: { tickets: TICKETS },
  });
  const run = await project.start();
  await run.wait();
  await expectTenants(project, [A, B]);

  const from = proxy.requests.length;
  await project.sql(tenant(C));
  await until('its alias, with no wait', async () => (await aliasesOf(project)).includes(`tickets-${C}`));
  await project.expectIndex(`tickets-${C}`, oracleOf([C]));
  expect(await writesOf(() => project.sql(`UPDATE ${C}.comments SET body = 'new'`))).toEqual({
    indexed: 1,
    deleted: 0,
  });
  expect(await writesOf(() => project.sql(`TRUNCATE ${C}.comments`))).toEqual({ indexed: 1, deleted: 0 });
  expect(await writesOf(() => project.sql(`UPDATE public.tickets SET title = 'no tenant'`))).toEqual(NO_WRITES);
  await expectTenants(project, [A, B, C]);
  expect(await writesOf(() => project.sql(`ALTER SCHEMA ${C} RENAME TO tenant_d`))).toEqual({ indexed: 3, deleted: 3 });
  await expectTenants(project, [A, B, 'tenant_d']);
  await project.sql('ALTER SCHEMA tenant_d RENAME TO archived');
  await run.wait('tenant=tenant_d');
  await expectTenants(project, [A, B]);
  expect(
    proxy.requests.slice(from).filter(({ path, body }) => path.includes('_bulk') && /tenant_[ab]/.test(body)),
  ).toEqual([]);

  expect(await writesOf(() => project.sql(`UPDATE plans SET name = 'gold' WHERE id = 1`))).toEqual({
    indexed: 2,
    deleted: 0,
  });
  await project.sql(`DROP SCHEMA ${A} CASCADE`);
  await run.wait();
  await expectTenants(project, [B]);
  expect(await project.sql('SELECT name FROM aftercommit.tenants')).toEqual([{ name: B }]);
  expect(await project.sql('SELECT relation::text FROM aftercommit.replica_identities ORDER BY 1')).toEqual([
    { relation: 'archived.comments' },
    { relation: `${B}.comments` },
  ]);
  expect(await tenantsOf(run)).toEqual({ live: 1, loading: 0, pending: 0, broken: 0, trouble: [] });
  expect(await run.metric('tenants', 'state="live"')).toBe(1);
  expect(await (await run.fetch('/metrics')).text()).not.toContain('tenant_b');
  expect((await answerOf(run, 'tenant=other')).status).toBe(404);
  expect(await project.indexes()).toHaveLength(1);
});

test('the first tenant may come after the start, and table by table', async () => {
  const project = await desk([], { engine: 'opensearch' });
  const run = await project.start();
  await run.wait();
  const [type, tickets, ...rest] = tablesOf(A).split(';');
  for (const sql of [`CREATE SCHEMA ${A}`, `${type}; ${tickets}`]) {
    await project.sql(sql);
    await run.wait();
    expect(await project.indexes()).toEqual([]);
  }
  await project.sql(rest.join(';'));
  await run.wait();
  await expectTenants(project, [A]);

  await project.sql(`DROP SCHEMA ${A} CASCADE; CREATE SCHEMA ${B}`);
  await run.wait();
  await expectTenants(project, []);
  expect(await answerOf(run, `tenant=${B}`)).toMatchObject({
    status: 503,
    error: expect.stringContaining(`"${B}" is pending`),
  });
  expect((await run.fetch('/readyz')).status).toBe(200);
  await project.sql(tablesOf(B));
  await run.wait(`tenant=${B}`);
  await expectTenants(project, [B]);
});

test('plain run names a schema that needs set-up, and takes it once it has that', async () => {
  const project = await desk([A]);
  await project.ok('setup');
  const run = await project.start('run');
  await project.sql(tenant(B));
  expect(await answerOf(run)).toMatchObject({
    status: 503,
    error: expect.stringMatching(/tenant "tenant_b".*aftercommit setup/),
  });
  await run.wait(`tenant=${A}`);
  await until('a red probe', async () => (await (await run.fetch('/readyz')).text()).includes(B));
  expect((await project.ok('status')).stdout).toMatch(
    /tenants: 1 live, 1 broken\n +tenant_b is broken: .*not in the publication/,
  );

  await project.ok('setup');
  await run.wait();
  await expectTenants(project, [A, B]);

  await project.sql(tenant(C));
  await answerOf(run);
  await run.stop();
  await project.ok('run --setup --once');
  await expectTenants(project, [A, B, C]);
});

test('events name their tenant, and a tenant that was not followed for a time gives a gap', async () => {
  const project = await desk([A, B], { mapping: `${TICKETS}events: [title]` });
  const run = await project.start();
  const listener = await listen(run);
  await project.sql(`UPDATE ${A}.tickets SET title = 'x' WHERE id = 1; TRUNCATE ${B}.tickets CASCADE`);
  await until('the event', () => listener.events.length > 0);
  expect(listener.events[0].changes).toMatchObject([
    { index: 'tickets', tenant: A, id: `${A}|1`, op: 'update', new: { title: 'x' } },
    { index: 'tickets', tenant: B, id: null, op: 'truncate' },
  ]);
  expect(listener.gaps).toEqual([]);
  await project.sql(`ALTER TABLE ${A}.comments RENAME body TO text`);
  await answerOf(run);
  await until('a gap', () => listener.gaps.length > 0);
});

test('many tenants are compiled once, and a connection does not keep them all', async () => {
  const names = Array.from({ length: 70 }, (_, at) => `tenant_${at}`);
  const project = await desk(names.slice(0, 1));
  const counter = await untilTestEnds(startStatementCounter(project.database.url));
  const statements = async () =>
    (await counter.during(() => project.ok('types', { DATABASE_URL: counter.url }))).statements.length;
  const forOne = await statements();
  for (const name of names.slice(1)) await project.sql(tenant(name, { tickets: 1 }));
  expect(await statements()).toBeLessThan(forOne + 5);

  const pool = new Pool(postgresConfig(project.database.url), 1);
  onTestFinished(() => pool.close());
  const backends = new Set();
  for (const name of names)
    backends.add((await pool.query(`SELECT pg_backend_pid() FROM "${name}".tickets`))[0].pg_backend_pid);
  expect(backends.size).toBe(2);
});
