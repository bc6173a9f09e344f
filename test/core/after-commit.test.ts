import { afterAll, beforeAll, beforeEach, expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { keepDoing } from '../support/inspect.js';
import { addOrders, ORACLE, orders } from '../support/orders.js';
import { openProject, until } from '../support/project.js';

const OTHER_TABLES = `
  CREATE TABLE notes (
    id int GENERATED ALWAYS AS IDENTITY (START 70) PRIMARY KEY, body text, kind text DEFAULT 'plain', slug text);
  CREATE FUNCTION set_slug() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.slug = lower(NEW.body); RETURN NEW; END';
  CREATE TRIGGER slug BEFORE INSERT ON notes FOR EACH ROW EXECUTE FUNCTION set_slug();
  CREATE TABLE prices (id int PRIMARY KEY, net int, stock int, gross int GENERATED ALWAYS AS (net * 2) STORED);
  INSERT INTO prices VALUES (1, 10, 0);`;

let proxy, project, run;

beforeAll(async () => {
  proxy = await startSearchProxy(inject('servers').elasticsearch);
  project = await openProject(orders(20, { env: { ELASTICSEARCH_URL: proxy.url } }));
  await project.sql(OTHER_TABLES);
  project.map('notes', 'table: notes\nfields: [id, kind, slug]');
  project.map('prices', 'table: prices\nfields: [gross]');
  run = await project.start('run --setup --full-identity');
});

afterAll(async () => {
  await project.close();
  await proxy.stop();
});

beforeEach(async () => {
  proxy.intercept(undefined);
  await run.wait();
  proxy.requests.length = 0;
});

const bulks = () => proxy.requests.filter(({ path }) => path.includes('/_bulk'));
const sentDocuments = () =>
  bulks()
    .flatMap(({ body }) => body.toString().trim().split('\n'))
    .map((line) => JSON.parse(line))
    .filter((line) => !line.index && !line.delete);

async function commit(sql) {
  await project.sql(sql);
  await run.wait();
}

/** Holds bulk requests back until the function that it returns is called. */
function holdBulks() {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  proxy.intercept(async ({ path }, forward) => {
    if (path.includes('/_bulk')) await released;
    return forward();
  });
  return release;
}

test('nothing is written before the commit', async () => {
  const client = await project.connect();
  await client.query('BEGIN; UPDATE orders SET total = 7 WHERE id = 1');
  await run.wait();
  expect(bulks()).toEqual([]);
  await client.query('COMMIT');
  await run.wait();
  expect(await project.get('orders', 1)).toMatchObject({ total: 7 });
});

test('a rollback sends no bulk request, nor does one to a savepoint', async () => {
  await commit(`BEGIN; ${addOrders(5)} ROLLBACK`);
  await commit('BEGIN; SAVEPOINT s; DELETE FROM orders; ROLLBACK TO s; COMMIT');
  expect(bulks()).toEqual([]);
});

test('generated ids, defaults and columns set by triggers are in the document', async () => {
  await commit(`INSERT INTO notes (body) VALUES ('Hello')`);
  expect(await project.documents('notes')).toEqual({ 70: { id: 70, kind: 'plain', slug: 'hello' } });
});

test('no document shows half of a transaction across tables', async () => {
  const stop = keepDoing(() =>
    project.sql(
      `UPDATE orders SET total = total + 2 WHERE id = 2; UPDATE lines SET amount = amount + 1 WHERE order_id = 2`,
    ),
  );
  await until('many states to be written', () => bulks().length >= 40);
  await stop();
  await run.wait();
  const sums = sentDocuments().map(({ total, lines }) => total - lines[0].amount - lines[1].amount);
  expect(new Set(sums)).toEqual(new Set([0]));
});

test.each([
  ['raw SQL', `UPDATE lines SET amount = amount + o.id FROM orders o WHERE o.id = order_id`],
  ['COPY', `COPY lines (order_id, amount) FROM PROGRAM 'echo 3,1; echo 4,2' (FORMAT csv)`],
  ['a cascading delete', 'DELETE FROM customers WHERE id = 7; DELETE FROM tags WHERE id = 1'],
  ['a cascading update', 'UPDATE orders SET id = -5 WHERE id = 5'],
  ['a cascade that sets NULL', 'DELETE FROM countries WHERE id = 3'],
])('%s is seen', async (_, sql) => {
  await commit(sql);
  expect(bulks()).not.toEqual([]);
  await project.expectIndex('orders', ORACLE);
});

test('a row updated 100 times in one transaction is written once', async () => {
  await commit('UPDATE orders SET total = total + 1 WHERE id = 3;'.repeat(100));
  expect(sentDocuments()).toMatchObject([{ total: 200 }]);
});

test('10,000 rows in one transaction take at most 20 bulk requests', async () => {
  await commit(`INSERT INTO notes (body) SELECT 'note ' || i FROM generate_series(1, 10000) i`);
  expect(await project.search.count(project.alias('notes'))).toBeGreaterThanOrEqual(10_000);
  expect(bulks().length).toBeLessThanOrEqual(20);
});

test('with a full identity, an update of an unmapped column writes nothing', async () => {
  await commit(`UPDATE orders SET note = 'unmapped'`);
  expect(bulks()).toEqual([]);
});

test('with a full identity, a generated column follows the column it is made from', async () => {
  await commit('UPDATE prices SET net = 21');
  expect(await project.documents('prices')).toEqual({ 1: { gross: 42 } });
});

test('/wait answers 504, and the slot stays, while a write is held up', async () => {
  const release = holdBulks();
  const [{ lsn }] = await project.sql(
    'UPDATE orders SET total = 8 WHERE id = 1 RETURNING pg_current_wal_insert_lsn() AS lsn',
  );
  await until('the write', () => bulks().length > 0);
  expect((await run.fetch('/wait?timeout=0.3', { method: 'POST' })).status).toBe(504);
  const slot =
    'SELECT confirmed_flush_lsn > $1 AS passed FROM pg_replication_slots WHERE database = current_database()';
  expect(await project.sql(slot, [lsn])).toEqual([{ passed: false }]);
  release();
  await until('the slot to pass the commit', async () => (await project.sql(slot, [lsn]))[0].passed);
});

test('/wait?refresh=false waits for a get by id, and refreshes nothing', async () => {
  await project.sql('UPDATE orders SET total = 9 WHERE id = 1');
  expect(await run.wait('refresh=false')).toEqual({ deadLetters: 0 });
  expect(await project.get('orders', 1)).toMatchObject({ total: 9 });
  expect(proxy.requests.filter(({ path }) => path.includes('_refresh'))).toEqual([]);
});

test.each(['timeout=soon', 'timeout=-1', 'timeout=99999999999', 'refresh=maybe'])(
  '/wait?%s is a 400',
  async (query) => {
    const response = await run.fetch(`/wait?${query}`, { method: 'POST' });
    expect(response.status).toBe(400);
    expect((await response.json()).error).toContain(query.split('=')[0]);
  },
);

test('metrics count transactions and documents, and show lag, WAL and the queue', async () => {
  const read = async () => [
    await run.metric('transactions_total'),
    await run.metric('documents_total', 'index="orders",result="indexed"'),
    await run.metric('documents_total', 'index="orders",result="deleted"'),
  ];
  const before = await read();
  await commit('UPDATE orders SET total = 1 WHERE id IN (1, 3); DELETE FROM orders WHERE id = 4');
  expect((await read()).map((value, at) => value - before[at])).toEqual([1, 2, 1]);
  const text = await (await run.fetch('/metrics')).text();
  for (const name of ['lag_bytes', 'lag_seconds', 'wal_held_bytes', 'queue_depth', 'bulk_\\w*seconds_count']) {
    expect(text).toMatch(new RegExp(`^aftercommit_${name}\\S* \\d`, 'm'));
  }
});

test('SIGTERM finishes the write in flight, confirms it and exits 0', async () => {
  const release = holdBulks();
  const [{ lsn }] = await project.sql(
    'UPDATE orders SET total = 10 WHERE id = 1 RETURNING pg_current_wal_insert_lsn() AS lsn',
  );
  await until('the write', () => bulks().length > 0);
  const exited = run.stop();
  await until('the signal to be taken', () => /stopping/i.test(run.stderr));
  release();
  expect((await exited).code).toBe(0);
  expect(await project.get('orders', 1)).toMatchObject({ total: 10 });
  const passed = 'SELECT FROM pg_replication_slots WHERE database = current_database() AND confirmed_flush_lsn > $1';
  expect(await project.sql(passed, [lsn])).toHaveLength(1);
});
