import { afterAll, beforeAll, expect, inject, test } from 'vitest';
import { Redis } from 'ioredis';
import { startTcpProxy } from '../../scripts/faults/index.js';
import { withDatabase } from '../../scripts/product/scratch-database.js';
import { startRedis } from '../../scripts/servers/index.js';
import { openProject, until } from '../support/project.js';
import { accounts, expectWaiting, liveIndex, revise, underWrites } from './scene.js';

let redis, toRedis, toPostgres, project, run;

beforeAll(async () => {
  redis = await startRedis();
  toRedis = await startTcpProxy(redis.url);
  toPostgres = await startTcpProxy(inject('servers').postgres);
  project = await openProject(accounts({ env: { REDIS_URL: toRedis.url } }));
  project.env.DATABASE_URL = withDatabase(toPostgres.url, project.database.name);
  [run] = await Promise.all([project.start(), project.start('worker')]);
});
afterAll(() => project.close().finally(() => Promise.all([toRedis.stop(), toPostgres.stop(), redis.stop()])));

test('says that Redis is down, and catches up when it comes back empty', async () => {
  await underWrites(project, async () => {
    await redis.shutdown();
    await expectWaiting(run, /Redis/);
    await redis.start();
  });
});

test('sends again the jobs that vanish when Redis is emptied', async () => {
  const client = new Redis(redis.url);
  await underWrites(project, async (writers) => {
    const target = writers.committed + 40;
    while (writers.committed < target) await client.flushall();
  }).finally(() => client.disconnect());
});

test('reconnects when every connection is cut', async () => {
  await underWrites(project, async (writers) => {
    for (const proxy of [toPostgres, toRedis, toPostgres]) {
      proxy.cut();
      await writers.commit(15);
    }
  });
});

test('notices that PostgreSQL and Redis went silent, and takes the slot from its old holder', async () => {
  const before = await liveIndex(run);
  await underWrites(project, async () => {
    toPostgres.silence();
    toRedis.silence();
    await project.sql(revise(1000));
    await until('the change', () => project.get('accounts', 1000), 90_000);
  });
  expect(await liveIndex(run)).toEqual(before);
});
