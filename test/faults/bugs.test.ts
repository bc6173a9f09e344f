import { expect, inject, onTestFinished, test, vi } from 'vitest';
import { stackOf } from '../../indexer/support/bugs.js';
import { Outage } from '../../indexer/support/errors.js';
import { Health } from '../../indexer/support/health.js';
import { log } from '../../indexer/support/log.js';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { indexStatus } from '../support/inspect.js';
import { createProject, SHORT_LONE_FAILURE, until } from '../support/project.js';

const MAPPING = 'table: items\nfields: [name]';
const ORACLE = `SELECT id, json_build_object('name', name) AS doc FROM items`;
const linesOf = (run) =>
  run.stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
const healthOf = async (run) => (await run.fetch('/healthz')).status;

async function start(mappings, env) {
  const proxy = await startSearchProxy(inject('servers').elasticsearch, { record: false });
  onTestFinished(() => proxy.stop());
  const schema = `CREATE TABLE items (id int PRIMARY KEY, name text); INSERT INTO items VALUES (1, '1')`;
  const project = await createProject({ schema, mappings, env: { ELASTICSEARCH_URL: proxy.url, ...env } });
  // No server answers so, and the product meets a TypeError.
  const plantBug = (index) =>
    proxy.intercept(({ path }, forward) =>
      path.includes(`_${index}-`) && path.includes('_bulk') ? { status: 200, body: { items: [null] } } : forward(),
    );
  return { project, run: await project.start(), plantBug, mend: () => proxy.intercept(undefined) };
}

test('a bug is logged with its stack, counted, and turns /healthz red while it keeps coming', async () => {
  const { project, run, plantBug, mend } = await start({ items: MAPPING });
  const before = await project.indexes();
  expect(await run.metric('bugs_total')).toBe(0);
  plantBug('items');
  await project.sql(`UPDATE items SET name = 'changed'`);
  await until('/healthz to turn red', async () => (await healthOf(run)) === 503);
  expect(await run.metric('bugs_total')).toBeGreaterThanOrEqual(5);
  expect(linesOf(run).find(({ stack }) => stack)).toMatchObject({
    level: 'error',
    index: 'items',
    stack: expect.stringMatching(/^TypeError.*\n +at .*bulk/),
  });

  mend();
  await run.wait();
  await project.expectIndex('items', ORACLE);
  expect(await project.indexes()).toEqual(before);
});

test("one index's bug breaks that index alone, and gives no lasting reason to restart the others", async () => {
  const { project, run, plantBug } = await start({ items: MAPPING, others: MAPPING }, SHORT_LONE_FAILURE);
  plantBug('items');
  await project.sql(`UPDATE items SET name = 'changed'`);
  await until('the other index', async () => (await project.get('others', 1)).name === 'changed');
  await until('the index to break', async () => /bug.*TypeError/.test((await indexStatus(run, 'items')).problem));
  await until('/healthz to turn green', async () => (await healthOf(run)) === 200);
  const response = await run.fetch('/wait', { method: 'POST' });
  expect([response.status, (await response.json()).causes]).toEqual([503, [expect.stringContaining('"items"')]]);
  await project.expectIndex('others', ORACLE);
});

test('outages and rare bugs leave a process alive, and so does a bug that has stopped', () => {
  for (const level of ['warn', 'error']) vi.spyOn(log, level).mockReturnValue();
  let now = 0;
  const health = new Health(() => now);
  const aliveAfter = (error, gapMs) => {
    for (let count = 0; count < 10; count++, now += gapMs) health.waiting('topic', error);
    return health.alive;
  };
  expect(aliveAfter(new Outage('search', 'down'), 100)).toBe(true);
  expect(aliveAfter(new TypeError('rare'), 60_000)).toBe(true);
  expect(aliveAfter(new Error('frequent'), 1000)).toBe(false);
  now += 60_000;
  expect(health.alive).toBe(true);
});

test("a stack holds the error's causes, and none of their other properties", () => {
  const inner = Object.assign(new RangeError('inner'), { detail: 'a row' });
  const stack = stackOf(new Error('outer', { cause: inner }));
  expect(stack).toMatch(/^Error: outer\n +at .*Caused by: RangeError: inner\n +at /s);
  expect(stack).not.toContain('a row');
});

test('the debug log leads from a transaction to its bulk request, and holds no value of a row', async () => {
  const mapping = 'table: items\nfields: { name: { mapping: { type: integer } } }';
  const { project, run } = await start({ items: mapping }, { AFTERCOMMIT_LOG_LEVEL: 'debug' });
  const [{ xid }] = await project.sql(
    `INSERT INTO items VALUES (7, '987654321'), (8, 'private words') RETURNING txid_current()::float8 AS xid`,
  );
  await run.wait();
  await run.stop();

  const lines = linesOf(run);
  expect(lines).toContainEqual(expect.objectContaining({ xid, position: expect.stringMatching(/^\w+\/\w+$/) }));
  const { job, generation } = lines.find(({ xids }) => xids?.includes(xid));
  const about = { job, generation, index: 'items' };
  expect(lines).toContainEqual(expect.objectContaining({ ...about, server: 'search', ids: ['7', '8'] }));
  expect(lines).toContainEqual(expect.objectContaining({ ...about, level: 'warn', id: '8' }));
  expect(run.stderr).not.toMatch(/987654321|private words/);
});

test('what a term has shown ends with it, and it cannot show or take back anything later', () => {
  const [health, ending] = [new Health(), new AbortController()];
  const term = health.until(ending.signal);
  health.waiting('own', new Outage('postgres', 'own'));
  term.waiting('index', new Outage('search', 'of the term'));
  term.warn('replicas', 'a warning');
  expect([health.causes, health.warnings]).toEqual([['own', 'of the term'], ['a warning']]);

  ending.abort();
  term.waiting('workers', new Outage('redis', 'late'));
  term.warn('replicas', 'late');
  term.working('own');
  expect([health.causes, health.warnings]).toEqual([['own'], []]);
});
