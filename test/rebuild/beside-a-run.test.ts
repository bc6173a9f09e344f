import { afterAll, beforeAll, expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { addOrders, MAPPING, ORACLE, orders, SCHEMA } from '../support/orders.js';
import { openProject, until } from '../support/project.js';

let project, run;

beforeAll(async () => {
  const schema = `${SCHEMA} ${addOrders(5)} ALTER TABLE orders SET (autovacuum_enabled = off); ANALYZE;
    CREATE TABLE parcels (id int PRIMARY KEY, order_id int REFERENCES orders)`;
  project = await openProject(orders(0, { schema, redis: true }));
  await project.ok('setup');
  run = project.spawn('run --concurrency 0');
});

afterAll(() => project.close());

test('a leader that leaves every job to workers says when there is none', async () => {
  await until('the cause', async () => (await (await run.fetch('/readyz')).text()).includes('No worker is running'));
  await project.start('worker');
  await run.ready();
  await project.expectIndex('orders', ORACLE);
  expect(await run.metric('bulk_requests_total')).toBe(0);
});

test('a reindex shows the true total despite old statistics, and is no standby', async () => {
  await project.sql(addOrders(195));
  const reindex = project.spawn('reindex --rate 100');
  const total = await until('the total', async () => (await indexStatus(run, 'orders')).rebuild?.total);
  const { processes } = await (await run.fetch('/status')).json();

  expect(total).toBe(200);
  expect(processes.map(({ role }) => role)).toEqual(['leader', 'worker']);
  expect((await reindex.exited).code).toBe(0);
});

test('a reindex that lacks a set-up step exits 2, and leaves the index sound', async () => {
  project.map('orders', `${MAPPING}  parcels: { table: parcels, pluck: id }\n`);
  expect(await project.cli('reindex')).toMatchObject({ code: 2, stderr: expect.stringContaining('Publish parcels') });
  await run.wait();
  await project.expectIndex('orders', ORACLE);
});
