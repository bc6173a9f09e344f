import { describe, expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { onBulk } from '../../scripts/soak/search-faults.js';
import { openProject, SHORT_BACKOFF, until } from '../support/project.js';
import { expectWaiting, liveIndex, statusOf } from './scene.js';

const ORACLE = `SELECT id, jsonb_build_object('name', name) AS doc FROM items`;
const SECRET = 'a private value';

/** Answers for the actions that `failureOf` picks, and passes the others on. */
function failingItems(failureOf) {
  return onBulk(async (request, forward) => {
    const actions = request.body.toString().match(/^\{"(index.*\n.*|delete.*)\n/gm);
    const passing = actions.filter((action) => !failureOf(action));
    request.body = Buffer.from(passing.join(''));
    const answers = passing.length > 0 ? JSON.parse((await forward()).body).items : [];
    const items = actions.map((action) => (failureOf(action) ? { index: failureOf(action) } : answers.shift()));
    return { status: 200, body: { items } };
  });
}

/** These tests mostly wait, so they run side by side, each with its own indexer. */
async function following(rows, { onTestFinished }, options = {}) {
  const proxy = await startSearchProxy(inject('servers').elasticsearch);
  const project = await openProject({
    schema: `CREATE TABLE items (id int PRIMARY KEY, name text);
             INSERT INTO items SELECT n, 'fine' FROM generate_series(1, ${rows}) n`,
    mappings: { items: 'table: items\nfields: [name]' },
    env: { ELASTICSEARCH_URL: proxy.url, ...SHORT_BACKOFF },
    ...options,
  });
  onTestFinished(() => project.close().finally(proxy.stop));
  return { proxy, project, run: await project.start() };
}

const failure = (status, type, reason) => ({ status, error: { type, reason } });
const isPoison = (text) => text.includes(SECRET);
const asItem = (answer) => failingItems((action) => isPoison(action) && answer);
const asRequest = (status, body) =>
  onBulk((request, forward) => (isPoison(request.body) ? { status, body } : forward()));
const busy = failure(429, 'es_rejected_execution_exception', `no room for ${SECRET}`);
const broken = failure(500, 'null_pointer_exception', 'it broke');

describe.concurrent('a failed write', () => {
  test.for([
    ['429 as an item', asItem(busy), 20, /429 es_rejected_execution_exception: no room/, {}],
    ['500 for its whole request, through Redis', asRequest(500, broken), 20, /500: null_pointer/, { redis: true }],
  ])('that always gets %s becomes a dead letter, and is retried', async ([, fault, rows, reason, options], context) => {
    const { proxy, project, run } = await following(rows, context, options);
    const index = await liveIndex(run);
    proxy.intercept(fault);
    await project.sql(`UPDATE items SET name = CASE id WHEN 1 THEN '${SECRET}' ELSE 'changed' END`);

    await until('the dead letter', async () => (await statusOf(run)).latestDeadLetters.length > 0);
    expect(await run.wait()).toEqual({ deadLetters: 1 });
    expect((await statusOf(run)).latestDeadLetters).toMatchObject([{ id: '1', reason: expect.stringMatching(reason) }]);
    const names = Object.values(await project.documents('items')).map(({ name }) => name);
    expect(names).toEqual(Array(rows - 1).fill('changed'));
    const retries = await run.metric('retries_total');
    await project.sql(`UPDATE items SET name = name || '!'`);
    expect(await run.wait()).toEqual({ deadLetters: 1 });
    expect(await run.metric('retries_total'), 'a known one holds nothing up').toBe(retries);
    expect((await project.cli('dead-letters retry')).stdout).toContain('1 still failing');

    proxy.intercept(undefined);
    await project.sql(`UPDATE aftercommit.dead_letters SET retried_at = now() - interval '1 day'`);
    await until('the retry', async () => (await run.wait()).deadLetters === 0);
    await project.expectIndex('items', ORACLE);
    expect(await liveIndex(run)).toEqual(index);
    expect(run.stderr).not.toContain(SECRET);
  });

  test('that always gets 500, alone in its index, becomes a dead letter, which breaks that index', async (context) => {
    const { proxy, project, run } = await following(1, context);
    proxy.intercept(asItem(broken));
    await project.sql(`UPDATE items SET name = '${SECRET}'`);

    await expect(run.wait()).rejects.toThrow(/503.*1 of 1 documents are dead letters.*500 null_pointer/);
    expect(await project.documents('items')).toEqual({});
  });

  test('is found with all its like at once, though they fail their whole request', async (context) => {
    const { proxy, project, run } = await following(60, context);
    proxy.intercept(asRequest(500, broken));
    await project.sql(`UPDATE items SET name = CASE id % 6 WHEN 0 THEN '${SECRET}' ELSE 'changed' END`);

    await until('the dead letters', async () => (await run.wait()).deadLetters === 10);

    const names = Object.values(await project.documents('items')).map(({ name }) => name);
    expect(names.filter((name) => name === 'changed')).toHaveLength(50);
    expect(await run.metric('retries_total')).toBeLessThan(20);
  });

  const unavailable = `[items][0] primary shard is not active, request: [BulkShardRequest containing ${SECRET}]`;
  test.for([
    ['every document gets 429', failingItems((action) => action.startsWith('{"index') && busy), /429.*no room/],
    ["one document's shard is away", asItem(failure(503, 'unavailable_shards_exception', unavailable)), /not active/],
  ])('stays an outage while %s', async ([, fault, cause], context) => {
    const { proxy, project, run } = await following(20, context);
    let tries = 0;
    proxy.intercept((request, forward) => {
      if (isPoison(request.body)) tries++;
      return fault(request, forward);
    });
    await project.sql(`UPDATE items SET name = '${SECRET}' WHERE id = 20`);

    // More tries than it takes to blame a document.
    await until('many tries', () => tries > 8);
    await expectWaiting(run, cause);
    expect((await statusOf(run)).latestDeadLetters).toEqual([]);

    proxy.intercept(undefined);
    expect(await run.wait()).toEqual({ deadLetters: 0 });
    await project.expectIndex('items', ORACLE);
    expect(run.stderr).not.toContain(SECRET);
  });
});

test('a model that is not ready, and an alias with no write index, are outages with the reason', async (context) => {
  const { proxy, project, run } = await following(3, context);
  const { index } = await liveIndex(run);
  const onlyRetries = async (cause, start, end) => {
    await start();
    await project.sql(`UPDATE items SET name = name || '!'`);
    await expectWaiting(run, cause);
    expect((await run.fetch('/wait?timeout=0.2', { method: 'POST' })).status).toBe(504);
    await end();
    expect(await run.wait()).toEqual({ deadLetters: 0 });
    await project.expectIndex('items', ORACLE);
  };

  for (const answer of [
    failure(409, 'status_exception', 'Trained model deployment [elser] is not allocated to any nodes'),
    failure(409, 'status_exception', 'a conflict of some other kind'),
    failure(400, 'illegal_argument_exception', 'Model not ready yet. Please deploy the model first'),
  ]) {
    const start = () => proxy.intercept(failingItems(() => answer));
    await onlyRetries(answer.error.reason.slice(0, 19), start, () => proxy.intercept(undefined));
  }
  const setWriteIndex = (value) => () =>
    project.search.request('PUT', `/${index}/_alias/${index}-write`, { is_write_index: value });
  await onlyRetries(/no write index/, setWriteIndex(false), setWriteIndex(true));
  expect(run.stderr).not.toContain('dead letter');
});
