import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { openProject, until } from '../support/project.js';
import { endOfLog, showLogsOnFailure, slotHasReached, statusOf } from './scene.js';

const SCHEMA = `
  CREATE TABLE items (id int PRIMARY KEY, code text NOT NULL DEFAULT '1', body text, divisor int NOT NULL DEFAULT 1);
  CREATE TABLE parts (id serial PRIMARY KEY, item_id int NOT NULL REFERENCES items);
  CREATE INDEX ON parts (item_id);
  INSERT INTO items (id) SELECT generate_series(1, 20);`;
const MAPPING = `
table: items
fields:
  code: { mapping: { type: integer } }
  body:
  share: { sql: 100 / divisor }
  parts: { table: parts, nested: true, fields: [id] }
`;
const oracle = (where = 'true') => `
  SELECT id, jsonb_build_object('code', code, 'body', body, 'share', 100 / divisor, 'parts',
    (SELECT coalesce(jsonb_agg(jsonb_build_object('id', id) ORDER BY id), '[]') FROM parts WHERE item_id = i.id)) AS doc
  FROM items i WHERE ${where}`;

let project, run;

beforeAll(async () => {
  const env = { AFTERCOMMIT_MAX_REQUEST_BYTES: '500000' };
  project = await openProject({ schema: SCHEMA, mappings: { items: MAPPING }, env });
  run = await project.start();
});
beforeEach(() => showLogsOnFailure(project));
afterAll(() => project.close());

const setting = (change) => `UPDATE items SET ${change} WHERE id = 7`;
const addParts = 'INSERT INTO parts (item_id) SELECT 7 FROM generate_series(1, 10001)';

test.each([
  ['is rejected', setting(`code = 'seven'`), /failed to parse/, setting(`code = '7'`)],
  ['is too large', setting(`body = repeat('x', 600000)`), /too large/, setting('body = NULL')],
  ['fails in SQL', setting('divisor = 0'), /division by zero/, setting('divisor = 2')],
  ['has 10,001 nested children', addParts, /nested documents/, 'DELETE FROM parts'],
])('a document that %s is one dead letter until its next good write', async (name, spoil, reason, mend) => {
  const position = await project.sql(`UPDATE items SET body = '${name}'; ${spoil}`).then(() => endOfLog(project));
  await until('the slot to move on', () => slotHasReached(project, position));

  const letter = { index: 'items', id: '7', reason: expect.stringMatching(reason) };
  expect((await statusOf(run)).latestDeadLetters).toMatchObject([letter]);
  expect(await run.wait()).toEqual({ deadLetters: 1 });
  expect(await run.metric('dead_letters')).toBe(1);
  expect((await run.fetch('/readyz')).status).toBe(200);
  await project.expectIndex('items', oracle('id <> 7'));

  await project.sql(mend);
  expect(await run.wait()).toEqual({ deadLetters: 0 });
  await project.expectIndex('items', oracle());
});

test('the slot does not move before the dead letter is stored, and a delete clears it', async () => {
  const blocker = await project.connect();
  await blocker.query('BEGIN; LOCK TABLE aftercommit.dead_letters IN SHARE MODE');
  await project.sql(`INSERT INTO items (id, code) VALUES (21, 'bad')`);
  const position = await endOfLog(project);
  await until('the store to be tried', () => /locked by another session/.test(run.stderr));
  await run.stop('SIGKILL');
  expect(await slotHasReached(project, position)).toBe(false);
  await blocker.query('ROLLBACK');

  run = await project.start();
  expect(await run.wait()).toEqual({ deadLetters: 1 });
  await project.sql('DELETE FROM items WHERE id = 21');
  expect(await run.wait()).toEqual({ deadLetters: 0 });
  await project.expectIndex('items', oracle());
});

test('dead letters are listed, and a retry clears them once the cause is gone', async () => {
  await project.sql(addParts);
  await run.wait();
  const listed = JSON.parse((await project.ok('dead-letters list --json')).stdout);
  expect(listed).toMatchObject([{ index: 'items', id: '7', reason: expect.stringContaining('nested') }]);
  expect((await project.cli('dead-letters retry')).code).toBe(1);

  const roomier = { 'index.mapping.nested_objects.limit': 20_000 };
  await project.search.request('PUT', `/${project.alias('items')}/_settings`, roomier);
  await project.ok('dead-letters retry');
  await project.expectIndex('items', oracle());
  expect(await run.wait()).toEqual({ deadLetters: 0 });
});
