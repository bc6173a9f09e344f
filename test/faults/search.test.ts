import { afterAll, afterEach, beforeAll, expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { isBulk, SEARCH_FAULTS } from '../../scripts/soak/search-faults.js';
import { openProject, until } from '../support/project.js';
import { accounts, endOfLog, expectWaiting, liveIndex, revise, slotHasReached, underWrites } from './scene.js';

let proxy, project, run, firstIndex;

beforeAll(async () => {
  proxy = await startSearchProxy(inject('servers').elasticsearch);
  project = await openProject(accounts({ env: { ELASTICSEARCH_URL: proxy.url } }));
  run = await project.start();
  firstIndex = await liveIndex(run);
});
afterEach(() => proxy.intercept(undefined));
afterAll(() => project.close().then(proxy.stop));

const bulks = () => proxy.requests.filter(isBulk);

test.each([
  ['is down', /Cannot reach the search server/],
  ['answers 429', /429/],
  ['answers 503', /503/],
  ['loses replies', /Cannot reach the search server/],
  ['applies writes late', /Cannot reach the search server/],
])('holds the slot and says why while the search server %s, then catches up', async (fault, cause) => {
  await underWrites(project, async (writers) => {
    proxy.intercept(SEARCH_FAULTS[fault]);
    await project.sql(revise(1000));
    const unwritten = await endOfLog(project);
    await expectWaiting(run, cause);
    await writers.commit(20);
    expect((await run.fetch('/wait?timeout=0.2', { method: 'POST' })).status).toBe(504);
    expect(await slotHasReached(project, unwritten)).toBe(false);
    proxy.intercept(undefined);
  });
  expect(await liveIndex(run)).toEqual(firstIndex);
});

test('logs an outage by its cause, not once for each retry', async () => {
  const logged = run.stderr.length;
  await underWrites(project, async () => {
    const sent = proxy.requests.length;
    proxy.intercept(SEARCH_FAULTS['is down']);
    await until('many retries', () => proxy.requests.length > sent + 12);
    proxy.intercept(undefined);
  });
  expect(new Set(run.stderr.slice(logged).match(/Cannot reach the search server.*/g)).size).toBeLessThan(4);
});

test('merges transactions while the search server is slow', async () => {
  await underWrites(project, async (writers) => {
    const before = bulks().length;
    proxy.intercept(SEARCH_FAULTS['is slow']);
    await writers.commit(80);
    expect(bulks().length - before).toBeLessThan(80);
    proxy.intercept(undefined);
  });
});

test('waits out a disk-full block', async () => {
  const block = (value) =>
    project.search.request('PUT', `/${firstIndex.index}/_settings`, { 'index.blocks.read_only_allow_delete': value });
  await underWrites(project, async () => {
    await block(true);
    await expectWaiting(run, /cluster_block/);
    await block(null);
  });
});

test('splits requests that get 413, and completes while the cap stays', async () => {
  proxy.intercept(SEARCH_FAULTS['answers 413']);
  await underWrites(project, () => project.sql(`UPDATE regions SET name = name || '!'`));
  expect(bulks().map(({ status }) => status)).toContain(413);
});

test('pauses between retries', async () => {
  const times = [];
  proxy.intercept((request, forward) => {
    if (!request.body.includes('"_id":"1001"')) return forward();
    return times.push(performance.now()) <= 5 ? { status: 429 } : forward();
  });
  await project.sql(revise(1001));
  await until('the write', () => project.get('accounts', 1001));
  expect(times[5] - times[0]).toBeGreaterThan(500);
});
