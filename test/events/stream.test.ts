import { Redis } from 'ioredis';
import { afterAll, beforeAll, beforeEach, expect, inject, test } from 'vitest';
import { startSearchProxy, startTcpProxy } from '../../scripts/faults/index.js';
import { onServer, withDatabase } from '../../scripts/product/scratch-database.js';
import { startPostgres } from '../../scripts/servers/index.js';
import { endOfLog, expectWaiting, showLogsOnFailure, slotHasReached } from '../faults/scene.js';
import { openProject, until } from '../support/project.js';
import { changedIds, listen, ORACLE, tasks } from './tasks.js';

let search, toRedis, redis, project, run, key;

beforeAll(async () => {
  const servers = inject('servers');
  search = await startSearchProxy(servers.elasticsearch, { record: false });
  toRedis = await startTcpProxy(servers.redis);
  redis = new Redis(servers.redis);
  project = await openProject(tasks({ env: { ELASTICSEARCH_URL: search.url, REDIS_URL: toRedis.url } }));
  key = `aftercommit:${project.database.name}:events`;
  run = await project.start();
});
beforeEach(async () => {
  showLogsOnFailure(project);
  await run.wait();
  await redis.del(key);
});
afterAll(async () => {
  await project.close();
  await redis.del(key, `${key}:owner`);
  await Promise.all([redis.quit(), search.stop(), toRedis.stop()]);
});

async function streamed() {
  return (await redis.xrange(key, '-', '+')).map(([, fields]) => JSON.parse(fields[fields.indexOf('event') + 1]));
}

const withoutRepeats = (events) => [...new Map(events.map((event) => [`${event.lsn} ${event.part}`, event])).values()];
const insert = (id) => project.sql(`INSERT INTO tasks (id) VALUES (${id})`);

test('Last-Event-ID resumes after that event', async () => {
  const first = await listen(run);
  for (const id of [1, 2, 3]) await insert(id);
  expect(await first.take(3)).toEqual(await streamed());

  const resumed = await listen(run, { lastEventId: first.ids[0] });
  await insert(4);
  expect(changedIds(await resumed.take(3))).toEqual(['2', '3', '4']);
});

test('the slot waits for an event that Redis has not taken', async () => {
  toRedis.refuse();
  await insert(5);
  const position = await endOfLog(project);
  await expectWaiting(run, /Redis/);
  expect(await slotHasReached(project, position)).toBe(false);
  toRedis.heal();
  await run.wait();
  expect(changedIds(withoutRepeats(await streamed()))).toEqual(['5']);
});

test('kill -9 under writes loses no event, and keeps their order', async () => {
  const ids = [];
  const write = async () => {
    ids.push(String(100 + ids.length));
    await project.sql(`INSERT INTO tasks (id) VALUES (${ids.at(-1)}); SELECT pg_sleep(0.01)`);
  };
  for (let kills = 0; kills < 2; kills++) {
    const sent = ids.length + 20;
    while (withoutRepeats(await streamed()).length < sent) await write();
    await Promise.all([write(), run.stop('SIGKILL')]);
    await write();
    run = await project.start();
  }
  await run.wait();
  expect(changedIds(withoutRepeats(await streamed()))).toEqual(ids);
  await project.expectIndex('tasks', ORACLE);
});

test('a large transaction comes in parts, each after its own documents, and the same on a replay', async () => {
  search.intercept((request, forward) => (request.body.includes('"_id":"14500"') ? { status: 429 } : forward()));
  await project.sql('INSERT INTO tasks (id) SELECT generate_series(10001, 14500)');
  await until('the first part', () => redis.xlen(key));
  await run.stop('SIGKILL');
  const early = await streamed();
  expect(early.at(-1).last).toBe(false);
  expect(await project.get('tasks', early.at(-1).changes.at(-1).id)).toBeDefined();

  await redis.del(key);
  search.intercept(undefined);
  run = await project.start();
  await run.wait();
  const parts = await streamed();
  expect(parts.slice(0, early.length)).toEqual(early);
  expect(parts.map(({ part, last }) => [part, last])).toEqual(parts.map((_, at) => [at, at === parts.length - 1]));
  expect(changedIds(parts).join()).toBe(Array.from({ length: 4500 }, (_, at) => 10001 + at).join());
});

test('a second installation that would write to the same stream exits 2', async ({ onTestFinished }) => {
  const other = await startPostgres({ settings: { fsync: 'off' } });
  onTestFinished(() => other.stop());
  const url = withDatabase(other.url, project.database.name);
  await onServer(other.url, `CREATE DATABASE ${project.database.name}`);
  await onServer(url, tasks().schema);

  const env = { DATABASE_URL: url, AFTERCOMMIT_INDEX_PREFIX: `${project.prefix}other_` };
  const { code, stderr } = await project.cli('run --setup --once', env);
  expect([code, stderr]).toEqual([2, expect.stringContaining('Set another AFTERCOMMIT_NAME')]);
});

test('a command without Redis may not lead, so the stream misses nothing', async () => {
  await run.stop();
  await insert(6);
  for (const command of ['run --once', 'reindex']) {
    const { code, stderr } = await project.cli(command, { REDIS_URL: '' });
    expect([code, stderr]).toEqual([2, expect.stringContaining('Set REDIS_URL')]);
  }
  await project.ok('run --once');
  expect(changedIds(await streamed())).toEqual(['6']);
});
