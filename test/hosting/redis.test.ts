import { Redis } from 'ioredis';
import { expect, onTestFinished, test } from 'vitest';
import { startTcpProxy } from '../../scripts/faults/index.js';
import { freePort, startRedis } from '../../scripts/servers/index.js';
import { expectWaiting } from '../faults/scene.js';
import { createProject, until } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import { doctor, expectRefusal } from './refusals.js';

const PASSWORD = 'redis-secret';

async function startWithAdmin(options) {
  const server = await untilTestEnds(startRedis(options));
  const admin = new Redis(server.url);
  onTestFinished(() => admin.disconnect());
  return { url: server.url, admin };
}

async function userWith({ url, admin }, rules) {
  await admin.acl('SETUSER', 'indexer', 'reset', 'on', `>${PASSWORD}`, ...rules.split(' '));
  return url.replace('//', `//indexer:${PASSWORD}@`);
}

function items(REDIS_URL) {
  return createProject({
    schema: `CREATE TABLE items (id int PRIMARY KEY, name text); INSERT INTO items VALUES (1, 'first')`,
    mappings: { items: 'table: items\nevents: [name]\nfields: [name]' },
    env: { REDIS_URL },
  });
}

/** A leader that runs no job itself, so that each job and each answer goes through Redis. */
function startLeaderAndWorker(project) {
  return Promise.all([project.start('run --setup --concurrency 0'), project.start('worker')]);
}

async function expectFollowed(project, run, name) {
  await project.sql('UPDATE items SET name = $1', [name]);
  await run.wait();
  expect(await project.documents('items')).toEqual({ 1: { name } });
}

test('a user with our keys and channels and no dangerous command works, and stops on SIGTERM', async () => {
  const redis = await startWithAdmin();
  const project = await items(await userWith(redis, '~aftercommit:* &aftercommit:* +@all -@dangerous'));
  expect(await doctor(project)).toMatchObject({ code: 0, problems: '' });
  expect(await redis.admin.keys('*')).toEqual([]);

  const processes = await startLeaderAndWorker(project);
  await expectFollowed(project, processes[0], 'second');

  for (const process of processes)
    expect(await process.stop()).toMatchObject({ code: 0, stderr: expect.not.stringMatching(/NOPERM/) });
  expect(await redis.admin.acl('LOG')).toEqual([]);
});

test('a Redis that evicts keys is named', async () => {
  const project = await items((await startWithAdmin({ settings: ['--maxmemory-policy', 'allkeys-lru'] })).url);
  const warning = /maxmemory-policy allkeys-lru.*noeviction/;
  expect((await project.ok('run --setup --once')).stderr).toMatch(warning);
  expect(await doctor(project)).toMatchObject({ code: 0, warnings: expect.stringMatching(warning) });
});

test('a Redis that is demoted with its connections open is left for the new primary', async () => {
  const [first, second] = await Promise.all([startWithAdmin(), startWithAdmin()]);
  const address = await untilTestEnds(startTcpProxy(first.url));
  const project = await items(address.url);
  const [run] = await startLeaderAndWorker(project);
  await expectFollowed(project, run, 'before');

  await first.admin.replicaof('127.0.0.1', await freePort());
  await project.sql(`UPDATE items SET name = 'meanwhile'`);
  await expectWaiting(run, /READONLY.*primary/);
  address.retarget(second.url);

  await expectFollowed(project, run, 'after');
  await run.ready();
  const events = await second.admin.xrange(`aftercommit:${project.database.name}:events`, '-', '+');
  expect(events.map(([, [, json]]) => JSON.parse(json).changes[0].new.name)).toEqual(['meanwhile', 'after']);
});

test('a demotion while all is quiet is noticed by the connections that only listen', async () => {
  const [first, second] = await Promise.all([startWithAdmin(), startWithAdmin()]);
  const address = await untilTestEnds(startTcpProxy(first.url));
  const project = await items(address.url);
  const [run] = await startLeaderAndWorker(project);

  address.retarget(second.url);
  await first.admin.replicaof('127.0.0.1', await freePort());

  await until('all to have left', async () => (await first.admin.client('LIST')).trim().split('\n').length === 1);
  await expectFollowed(project, run, 'after');
});

test.each([
  ['no channels', (redis) => userWith(redis, '~* +@all'), /NOPERM.*channel.*&aftercommit:\*/],
  ['other keys', (redis) => userWith(redis, '~app:* &* +@all'), /NOPERM.*keys.*~aftercommit:\*/],
  ['a database that does not exist', ({ url }) => `${url}/99`, /DB index is out of range.*REDIS_URL/],
  [
    'cluster mode',
    ({ url }) => url,
    /cluster mode is not supported/,
    ['--cluster-enabled', 'yes', '--cluster-port', String(await freePort())],
  ],
])('%s: doctor names the cause, and run exits 2', async (_, urlOf, cause, settings) => {
  const project = await items(await urlOf(await startWithAdmin({ settings })));
  expect(await doctor(project)).toMatchObject({ code: 1, problems: expect.stringMatching(cause) });
  await expectRefusal(project, {}, cause, PASSWORD);
});

test.each(['subscribe', 'eval', 'bzpopmin', 'xread'])(
  'doctor finds that a job or an event needs %s',
  async (command) => {
    const project = await items(await userWith(await startWithAdmin(), `~* &* +@all -${command}`));
    expect(await doctor(project)).toMatchObject({ code: 1, problems: expect.stringMatching(`NOPERM.*'${command}'`) });
  },
);
