import { afterAll, beforeAll, expect, test } from 'vitest';
import { accounts, revise } from '../faults/scene.js';
import { openProject, until } from '../support/project.js';

const TOKEN = 'endpoint-secret';
const OPEN = ['GET /healthz', 'GET /readyz', 'GET /metrics'];
const GUARDED = ['POST /wait', 'GET /status', 'GET /status/history', 'GET /', 'GET /events'];
let project, guarded, exposed;

beforeAll(async () => {
  project = await openProject(accounts({ env: { AFTERCOMMIT_HOST: '0.0.0.0' } }));
  guarded = await project.start('run --setup', { AFTERCOMMIT_TOKEN: TOKEN });
  exposed = await project.start('run');
});
afterAll(() => project.close());

/** The distinct statuses of the routes. */
async function statuses(run, routes, token) {
  const seen = new Set();
  for (const [method, path] of routes.map((route) => route.split(' '))) {
    const response = await run.fetch(path, { method, headers: token ? { authorization: `Bearer ${token}` } : {} });
    seen.add(response.status);
    await response.body.cancel();
  }
  return [...seen];
}

test('with a token, only probes and metrics are open', async () => {
  expect(await statuses(guarded, OPEN)).toEqual([200]);
  expect(await statuses(guarded, GUARDED)).toEqual([401]);
  expect(await statuses(guarded, GUARDED, 'mistyped')).toEqual([401]);
  expect(await statuses(guarded, GUARDED, TOKEN)).toEqual([200]);
  expect(guarded.stderr).not.toContain(TOKEN);
});

test('beyond loopback without a token, the other routes are refused', async () => {
  expect(await statuses(exposed, OPEN)).toEqual([200]);
  expect(await statuses(exposed, GUARDED, TOKEN)).toEqual([403]);
});

test('a large body and a bad parameter are refused', async () => {
  expect((await guarded.fetch('/wait', { method: 'POST', body: 'x'.repeat(16 * 1024 + 1) })).status).toBe(413);
  const bad = ['timeout=-1', 'timeout=soon', 'timeout=86401', 'refresh=maybe'].map((query) => `POST /wait?${query}`);
  expect(await statuses(guarded, bad, TOKEN)).toEqual([400]);
});

test('takes 100 listeners, and more once they have gone', async () => {
  const noListeners = () => until('no listeners', async () => (await guarded.metric('event_listeners')) === 0);
  await noListeners();
  const responses = await Promise.all(Array.from({ length: 101 }, () => guarded.fetch('/events')));
  expect(responses.map(({ status }) => status).sort()).toEqual([...Array(100).fill(200), 429]);
  await Promise.all(responses.map(({ body }) => body.cancel()));
  await noListeners();
  expect(await statuses(guarded, ['GET /events'], TOKEN)).toEqual([200]);
});

test('takes 1,000 waiters, and answers them all', async () => {
  const migration = await project.connect();
  await migration.query('BEGIN; LOCK TABLE regions');
  await project.sql(revise(1));
  const calls = Array.from({ length: 1001 }, () => guarded.fetch('/wait?timeout=90', { method: 'POST' }));
  await Promise.race(calls);
  await migration.query('COMMIT');
  const answers = (await Promise.all(calls)).map(({ status }) => status);
  expect(answers.sort()).toEqual([...Array(1000).fill(200), 429]);
});
