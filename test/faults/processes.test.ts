import { afterAll, beforeAll, beforeEach, expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { ORACLE } from '../../scripts/soak/accounts.js';
import { isBulk, onBulk } from '../../scripts/soak/search-faults.js';
import { openProject, until } from '../support/project.js';
import { accounts, expectCaughtUp, expectWaiting, revise, showLogsOnFailure, statusOf, underWrites } from './scene.js';

let toLeaders, toWorker, project, leader, standby, worker;
const never = () => new Promise(() => undefined);

beforeAll(async () => {
  const { elasticsearch } = inject('servers');
  [toLeaders, toWorker] = [await startSearchProxy(elasticsearch), await startSearchProxy(elasticsearch)];
  const env = { ELASTICSEARCH_URL: toLeaders.url, AFTERCOMMIT_CONCURRENCY: '1' };
  project = await openProject(accounts({ redis: true, env }));
  leader = await project.start();
  const withoutFiles = { ELASTICSEARCH_URL: toWorker.url, AFTERCOMMIT_MAPPINGS: 'absent' };
  [standby, worker] = await Promise.all([project.start(), project.start('worker', withoutFiles)]);
});
beforeEach(() => showLogsOnFailure(project));
afterAll(() => project.close().finally(() => Promise.all([toLeaders.stop(), toWorker.stop()])));

/** Resolves once a bulk request hangs in the proxy; later ones pass. */
async function hangOneWrite(proxy) {
  let caught = false;
  proxy.intercept(onBulk((_, forward) => (caught ? forward() : ((caught = true), never()))));
  await until('a write', () => caught);
}

test('a second run is a ready standby, which answers /wait', async () => {
  expect((await statusOf(standby)).processes.map(({ role }) => role)).toEqual(['leader', 'standby', 'worker']);
  expect(await standby.metric('leader')).toBe(0);
  await project.sql(revise(1));
  await standby.wait();
  await project.expectIndex('accounts', ORACLE);
});

test('run --once beside a leader waits until all is searchable', async () => {
  await project.sql(revise(2));
  await project.ok('run --once');
  await project.expectIndex('accounts', ORACLE);
  expect(await leader.metric('leader')).toBe(1);
});

test('the leader and a worker share live jobs', async () => {
  toLeaders.requests.length = toWorker.requests.length = 0;
  await underWrites(project, () =>
    until('both to write', () => [toLeaders, toWorker].every(({ requests }) => requests.some(isBulk))),
  );
});

test('the leader and a worker share the jobs of a backfill', async () => {
  await project.sql('INSERT INTO accounts (id) SELECT generate_series(1001, 6000)');
  await leader.wait();
  toLeaders.requests.length = toWorker.requests.length = 0;
  // Whoever takes a page first keeps it until the other has taken one.
  const both = () => [toLeaders, toWorker].every(({ requests }) => requests.some(isBulk));
  for (const proxy of [toLeaders, toWorker]) proxy.intercept(onBulk((_, forward) => until('both', both).then(forward)));
  await project.ok('reindex');
  expect(both()).toBe(true);
  await expectCaughtUp(project);
  await project.sql('DELETE FROM accounts WHERE id > 1000');
  await leader.wait();
});

test('the job of a worker that is killed is done again', async () => {
  await underWrites(project, async () => {
    await hangOneWrite(toWorker);
    await worker.stop('SIGKILL');
  });
  expect(leader.stderr).toMatch(/sending its job again/);
});

test('the standby takes over from a leader that is killed with a write in flight', async () => {
  await underWrites(project, async () => {
    await hangOneWrite(toLeaders);
    const waiting = standby.wait();
    await leader.stop('SIGKILL');
    await waiting;
  });
  expect(await standby.metric('leader')).toBe(1);
});

test('the standby takes over from a frozen leader, which wakes as a standby', async () => {
  [leader, standby] = [standby, await project.start()];
  await underWrites(project, async (writers) => {
    leader.child.kill('SIGSTOP');
    await until('the takeover', () => standby.metric('leader'));
    await writers.commit(10);
    leader.child.kill('SIGCONT');
    await until('the old leader to stand by', () => leader.stderr.split('Waiting as a standby').length > 2);
  });
  expect([await leader.metric('leader'), await standby.metric('leader')]).toEqual([0, 1]);
});

test('a leader that is replaced during an outage is a ready standby once that is over', async () => {
  [leader, standby] = [standby, leader];
  toLeaders.intercept(() => ({ status: 503 }));
  await expectWaiting(leader, /503/);
  leader.child.kill('SIGSTOP');
  toLeaders.intercept(undefined);
  await until('the takeover', () => standby.metric('leader'));
  leader.child.kill('SIGCONT');

  await until('the old leader to stand by', () => leader.stderr.split('Waiting as a standby').length > 2);
  await leader.ready(30_000);
  expect(await leader.metric('waiting')).toBe(0);
  expect(leader.stderr.split('\n').filter((line) => /^[^{]/.test(line))).toEqual([]);
});
