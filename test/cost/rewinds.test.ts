import { Redis } from 'ioredis';
import { expect, inject, onTestFinished, test } from 'vitest';
import { startTcpProxy } from '../../scripts/faults/index.js';
import { startPostgres } from '../../scripts/servers/index.js';
import { holdNextWrite } from '../faults/scene.js';
import { indexStatus } from '../support/inspect.js';
import { until } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import { counted, NO_WRITES, ORACLE, SHOP } from './counted.js';

async function behindOneAddress({ version, settings, ...options } = {}) {
  const primary = await untilTestEnds(startPostgres({ version, settings: { fsync: 'off', ...settings } }));
  const address = await untilTestEnds(startTcpProxy(primary.url));
  const scene = await counted({ ...SHOP, postgres: address.url, serversStay: false, ...options });
  const sql = (text) => until('the database', () => scene.project.sql(text));
  /** Gives the failover to a standby that has nothing of what is committed from now on. */
  async function lagFromNow() {
    const standby = await untilTestEnds(primary.createStandby());
    await standby.shutdown();
    return async () => {
      await primary.stop();
      await standby.start();
      await standby.promote();
      address.retarget(standby.url);
      await sql('SELECT 1');
    };
  }
  return { ...scene, primary, address, sql, lagFromNow };
}

const LOST = `UPDATE products SET title = 'lost' WHERE id IN (1, 999); DELETE FROM products WHERE id = 2;
  INSERT INTO products VALUES (2000, 'lost', 0, 1)`;

test('a crash that loses nothing writes nothing, and a failover only what it lost', async () => {
  const { project, primary, sql, writesOf, lagFromNow } = await behindOneAddress();
  const run = await project.start();
  await sql(`UPDATE products SET title = 'kept' WHERE id > 500`);
  await run.wait();
  expect(await writesOf(() => primary.crash())).toEqual(NO_WRITES);
  expect((await indexStatus(run, 'products')).lastRepair.reason).toMatch(/crashed/);

  const failOver = await lagFromNow();
  await sql(LOST);
  await run.wait();
  expect(await writesOf(failOver)).toEqual({ indexed: 3, deleted: 1 });
  await project.expectIndex('products', ORACLE);
  expect((await indexStatus(run, 'products')).live.reason).toBe('first load');
  await project.ok('verify');
});

test('an asynchronous commit that was indexed, and that a crash takes back, leaves the index', async () => {
  const { project, sql } = await behindOneAddress({ settings: { wal_writer_delay: '10s' } });
  const run = await project.start();
  await run.wait();
  // A leader's reports would flush the log, so a command writes the documents.
  await run.stop();
  await sql('CHECKPOINT');
  const [{ pid }] = await sql(`SELECT pid FROM pg_stat_activity WHERE backend_type = 'walwriter'`);
  process.kill(pid, 'SIGSTOP');
  await sql(`SET LOCAL synchronous_commit = off; ${LOST}`);
  await project.ok('verify --repair');
  expect(await project.get('products', 2000)).toMatchObject({ title: 'lost' });
  process.kill(pid, 'SIGKILL');
  await until('crash recovery', async () => (await project.sql('SELECT FROM products WHERE id = 2000')).length === 0);

  await (await project.start()).wait();
  await project.expectIndex('products', ORACLE);
});

test('during a capped repair, new commits show at once, waits wait, and another leader goes on from its checkpoint', async () => {
  const { project, proxy, sql, lagFromNow } = await behindOneAddress({ redis: true });
  const slow = await project.start('run --setup', { AFTERCOMMIT_REPAIR_RATE: '10' });
  const failOver = await lagFromNow();
  for (let commit = 0; commit < 50; commit++) await sql(`UPDATE products SET title = 'lost ${commit}' WHERE id > 997`);
  await slow.wait();
  await failOver();
  await until('the new slot', () => slow.stderr.includes('repairing in place'));
  await sql(`UPDATE products SET title = 'new' WHERE id = 1000`);
  await until('the new commit', async () => (await project.get('products', 1000)).title === 'new');
  expect((await project.get('products', 999)).title).toBe('lost 49');
  expect((await slow.fetch('/wait?timeout=1', { method: 'POST' })).status).toBe(504);
  await until('progress', async () => (await indexStatus(slow, 'products')).repair?.done > 2);
  expect(await indexStatus(slow, 'products')).toMatchObject({ state: 'repairing', repair: { total: 2000 } });
  await until('the metric', () => slow.metric('index_repairing'));
  await slow.ready();
  await slow.stop('SIGKILL');

  const from = proxy.requests.length;
  await (await project.start()).wait();
  await project.expectIndex('products', ORACLE);
  const compared = proxy.requests
    .slice(from)
    .filter(({ path, body }) => path.includes('/_mget') && body.includes('"ids":'));
  expect(compared.some(({ body }) => body.includes('"999"'))).toBe(true);
  expect(compared.some(({ body }) => body.includes('"1"'))).toBe(false);
});

test('a write from before the failover that arrives after the repair changes nothing', async () => {
  const { project, proxy, sql, lagFromNow } = await behindOneAddress();
  const run = await project.start();
  const failOver = await lagFromNow();
  const hold = holdNextWrite(proxy, 7);
  await sql(`UPDATE products SET title = 'lost' WHERE id = 7`);
  await until('the write', () => hold.caught);
  await failOver();
  await run.wait();
  await hold.release();
  await run.wait();
  await project.expectIndex('products', ORACLE);
  expect((await indexStatus(run, 'products')).live.reason).toBe('first load');
});

test('jobs stay out of the queues that a worker of an earlier release reads', async () => {
  const { project, sql } = await behindOneAddress({ redis: true });
  const run = await project.start();
  await sql(`UPDATE products SET title = 'new' WHERE id = 1`);
  await run.wait();
  const [{ id }] = await sql('SELECT id FROM aftercommit.installation');
  const redis = new Redis(inject('servers').redis);
  onTestFinished(() => redis.disconnect());
  const used = (await redis.keys(`*${id}*:id`)).map((key) => key.split(':').at(-2));
  expect(used.sort()).toEqual(['background-v5', 'live-v5']);
});

test('an index whose documents a pipeline changes is rebuilt instead', async () => {
  const { project, primary } = await behindOneAddress();
  const path = `/_ingest/pipeline/${project.prefix}`;
  await project.search.request('PUT', path, { processors: [] });
  onTestFinished(() => project.search.request('DELETE', path));
  project.map('products', `${SHOP.mappings.products}pipeline: ${project.prefix}`);
  const run = await project.start();
  await primary.crash();
  await run.wait();
  expect((await indexStatus(run, 'products')).live.reason).toMatch(/crashed/);
});
