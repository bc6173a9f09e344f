import { afterAll, beforeAll, expect, test } from 'vitest';
import { indexStatus, keepDoing } from '../support/inspect.js';
import { MAPPING, ORACLE, orders } from '../support/orders.js';
import { openProject, until } from '../support/project.js';

const COUNT = 300;
const SETTINGS = 'settings: { refresh_interval: 7s, number_of_replicas: 2 }\n';
let project, run;

beforeAll(async () => {
  project = await openProject(orders(COUNT, { redis: true, mappings: { orders: MAPPING + SETTINGS } }));
  run = await project.start();
});

afterAll(() => project.close());

async function tuning(physical) {
  const { index } = (await project.search.request('GET', `/${physical}/_settings`))[physical].settings;
  return [index.refresh_interval, index.number_of_replicas];
}

const loading = () => until('the load to start', async () => (await indexStatus(run, 'orders')).rebuild?.done > 0);

test('a reader never sees a wrong count during a reindex under writes', async () => {
  const [old] = await project.indexes();
  const counts = new Set();
  const stopReading = keepDoing(async () => counts.add(await project.search.count(project.alias('orders'))));
  const stopWriting = keepDoing((round) =>
    project.sql(
      `UPDATE lines SET amount = ${round} WHERE order_id = ${1 + ((round * 37) % COUNT)}; SELECT pg_sleep(0.01)`,
    ),
  );
  const { stdout } = await project.ok('reindex --rate 200');
  await Promise.all([stopReading(), stopWriting()]);
  await run.wait();

  expect([...counts]).toEqual([COUNT]);
  await project.expectIndex('orders', ORACLE);
  const indexes = await project.indexes();
  expect(indexes).toEqual([expect.not.stringContaining(old)]);
  expect(stdout).toContain(indexes[0]);
});

test('a slow rebuild has refresh and replicas off, lets live changes pass, and restores both', async () => {
  const [old] = await project.indexes();
  const slow = project.spawn('reindex orders --rate 1');
  await loading();
  const fresh = (await project.indexes()).find((name) => name !== old);
  expect(await tuning(fresh)).toEqual(['-1', '0']);
  await project.sql(`UPDATE orders SET total = 5 WHERE id = ${COUNT}`);
  await run.wait();
  await project.expectIndex('orders', ORACLE);
  expect(await indexStatus(run, 'orders')).toMatchObject({ state: 'rebuilding', rebuild: { reason: 'reindex' } });

  await project.ok('reindex orders');
  expect((await slow.exited).code).toBe(0);
  expect(await project.indexes()).toEqual([fresh]);
  expect(await tuning(fresh)).toEqual(['7s', '2']);
});

test('a cause that comes during a rebuild is not lost', async () => {
  const reindex = project.spawn('reindex --rate 100');
  await loading();
  await project.sql('TRUNCATE order_tags');
  expect((await reindex.exited).code).toBe(0);
  await run.wait();
  await project.expectIndex('orders', ORACLE);
  expect(await project.indexes()).toHaveLength(1);
});

test('a running indexer takes up a changed mapping with no restart', async () => {
  project.map('orders', 'table: orders\nfields: [note]');
  await project.ok('reindex');
  await project.sql(`UPDATE orders SET note = CASE WHEN id <= 4 THEN 'words' ELSE '1' END`);
  await run.wait();
  await project.expectIndex('orders', `SELECT id, json_build_object('note', note) AS doc FROM orders`);
  expect((await indexStatus(run, 'orders')).live.reason).toBe('the mapping changed');
});

test('over 1% of newly rejected documents keep the old index live, unless forced', async () => {
  const before = await project.indexes();
  project.map('orders', 'table: orders\nfields: { note: { mapping: { type: integer } } }');
  expect(await project.cli('reindex')).toMatchObject({ code: 1, stderr: expect.stringMatching(/4 of 300.*--force/) });
  expect(await project.indexes()).toEqual(before);
  await project.sql(`UPDATE orders SET note = 'still followed' WHERE id = 1`);
  expect(await run.wait()).toEqual({ deadLetters: 0 });
  expect(await project.get('orders', 1)).toEqual({ note: 'still followed' });

  expect((await project.ok('reindex --force')).stdout).toContain('4 dead letters');
  expect(await project.search.count(project.alias('orders'))).toBe(COUNT - 4);
});

test('documents that were rejected before do not count against a swap', async () => {
  await project.sql(`UPDATE orders SET note = 'words' WHERE id = 5`);
  expect((await project.ok('reindex')).stdout).toContain('5 dead letters');
});
