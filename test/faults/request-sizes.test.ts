import { expect, inject, onTestFinished, test } from 'vitest';
import { BulkLines } from '../../indexer/search/write/bulk-lines.js';
import { BulkWriter } from '../../indexer/search/write/bulk.js';
import { SearchClient } from '../../indexer/search/transport/client.js';
import { searchConfig } from '../../indexer/search/config.js';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { isBulk } from '../../scripts/soak/search-faults.js';
import { createProject, until } from '../support/project.js';

const SMALL_BYTES = 512 * 1024;
const SCHEMA = `
  CREATE TABLE shelves (id int PRIMARY KEY, name text);
  CREATE TABLE books (id int PRIMARY KEY, shelf_id int REFERENCES shelves, text text);
  INSERT INTO shelves VALUES (1, 'old');
  INSERT INTO books SELECT i, 1, repeat('語', 300) FROM generate_series(1, 4500) i;`;
const MAPPING = `
table: books
fields:
  text: { mapping: { type: keyword } }
  shelf: { table: shelves, pluck: name }`;
const ORACLE = `SELECT b.id, jsonb_build_object('text', text, 'shelf', name) AS doc FROM books b, shelves`;

async function behindProxy(options) {
  const proxy = await startSearchProxy(inject('servers').opensearch);
  onTestFinished(proxy.stop);
  const project = await createProject({ ...options, engine: 'opensearch', env: { ELASTICSEARCH_URL: proxy.url } });
  return { proxy, project };
}

test.each([
  ['in process', false],
  ['with BullMQ', true],
])('background requests are large in a first load, and small beside a live index, %s', async (_, redis) => {
  const { proxy, project } = await behindProxy({ schema: SCHEMA, mappings: { books: MAPPING }, redis });
  const largest = () =>
    Math.max(
      ...proxy.requests
        .splice(0)
        .filter(isBulk)
        .map(({ body }) => body.length),
    );
  const run = await project.start();
  await run.wait();
  expect(largest()).toBeGreaterThan(SMALL_BYTES);

  await project.sql(`UPDATE shelves SET name = 'new'`);
  await run.wait();
  await project.expectIndex('books', ORACLE);
  expect(largest()).toBeLessThanOrEqual(SMALL_BYTES);

  await project.ok('reindex');
  await project.expectIndex('books', ORACLE);
  expect(largest()).toBeLessThanOrEqual(SMALL_BYTES);
});

test('a page of several requests gets through while the server refuses every second one', async () => {
  const { proxy, project } = await behindProxy({ schema: SCHEMA, mappings: { books: MAPPING } });
  const run = await project.start('run --setup --concurrency 1');
  await run.wait();
  let sent = 0;
  proxy.intercept((request, forward) => (isBulk(request) && ++sent % 2 === 0 ? { status: 429 } : forward()));

  await project.sql(`UPDATE shelves SET name = 'new'`);
  await run.wait();
  await project.expectIndex('books', ORACLE);
  expect(sent).toBeGreaterThan(10);
});

test('the later parts of a page are not sent after its deadline', async () => {
  const { proxy, project } = await behindProxy();
  const physical = project.alias('parts');
  await project.search.request('PUT', `/${physical}`, { aliases: { [`${physical}-write`]: {} } });
  const search = new SearchClient(searchConfig({ url: proxy.url }), new AbortController().signal);
  onTestFinished(() => search.close());
  const lines = new BulkLines();
  const writes = ['1', '2'].map((id) => ({ id, deletes: [], document: lines.index(id, '', 1, '{}') }));
  const deadline = performance.now() + 1000;
  proxy.intercept((_, forward) => until('the deadline', () => performance.now() > deadline).then(forward));

  const outcomes = [];
  const report = ({ id }, { result }) => outcomes.push([id, result]);
  await new BulkWriter(search, Infinity).write({ physical, lines, requestBytes: 1, deadline, report }, writes);

  expect(outcomes).toEqual([['1', 'indexed']]);
  expect(await project.get('parts', 2)).toBeUndefined();
});

test('one huge document does not make the next page reserve that much for each of its own', async () => {
  // The last row fails, so the page is halved: the huge document comes alone, and then a thousand small ones.
  const project = await createProject({
    schema: `CREATE TABLE notes (id int PRIMARY KEY, size int);
             INSERT INTO notes SELECT i, CASE i WHEN 1 THEN 5000000 ELSE 1 END FROM generate_series(1, 2000) i`,
    mappings: {
      notes: `
        table: notes
        where: id = 1 OR id > 1000
        fields:
          text: { sql: "repeat('x', size)", mapping: { type: keyword, ignore_above: 10 } }
          share: { sql: 1 / (2000 - id) }`,
    },
  });
  const run = await project.start();

  expect(await run.wait()).toEqual({ deadLetters: 1 });
  expect(await project.search.count(project.alias('notes'))).toBe(1000);
});
