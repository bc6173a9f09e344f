import { expect, test } from 'vitest';
import { counted } from '../cost/counted.js';
import { until } from '../support/project.js';
import { statusOf } from './scene.js';

const schema = `
  CREATE TABLE shelves (id int PRIMARY KEY, name text); INSERT INTO shelves VALUES (1, 'top');
  CREATE TABLE books (id int PRIMARY KEY, title text, pages text DEFAULT '1', sold boolean DEFAULT false, shelf_id int DEFAULT 1 REFERENCES shelves);
  INSERT INTO books (id, title, sold) SELECT n, 'book ' || n, n % 10 = 0 FROM generate_series(1, 1000) n`;
const BOOKS = 'table: books\nfields:\n  title:\n';
const SHELF = '  shelf: { table: shelves, pluck: name }\n';
const oracle = (more = '', where = 'true') =>
  `SELECT b.id, json_build_object('title', title ${more}) AS doc FROM books b JOIN shelves s ON s.id = shelf_id WHERE ${where}`;
const books = (options) => counted({ schema, mappings: { books: BOOKS }, ...options });
const hits = async (project, query) =>
  (await project.search.request('POST', `/${project.alias('books')}/_count`, { query })).count;

test.each(['elasticsearch', 'opensearch'])(
  'on %s, a filter, a field, a multi-field and a transform change in the live index, and cost the documents that differ',
  async (engine) => {
    const { project, writesOf } = await books({ engine, redis: engine === 'opensearch' });
    const run = await project.start();
    const indexes = await project.indexes();
    const change = (yaml) => {
      project.map('books', yaml);
      return writesOf(() => project.ok('reindex --in-place'));
    };

    expect(await change(`${BOOKS}where: NOT sold`)).toEqual({ indexed: 0, deleted: 100 });
    await project.expectIndex('books', oracle('', 'NOT sold'));
    expect(await change(`${BOOKS}${SHELF}`)).toEqual({ indexed: 1000, deleted: 0 });
    await project.sql(`UPDATE shelves SET name = 'low'`);
    await run.wait();
    expect(await hits(project, { match: { shelf: 'low' } })).toBe(1000);

    const stemmed = `${BOOKS.replace('title:', 'title: { mapping: { fields: { plain: { type: text } } } }')}${SHELF}`;
    expect(await change(stemmed)).toEqual({ indexed: 1000, deleted: 0 });
    expect(await hits(project, { match: { 'title.plain': 'book' } })).toBe(1000);
    project.write(
      'mappings/first.mjs',
      `export default (book, { id }) => (id === '1' ? { ...book, shelf: 'first' } : book);`,
    );
    expect(await change(`${stemmed}transform: first.mjs`)).toEqual({ indexed: 1, deleted: 0 });
    await project.expectIndex('books', oracle(`, 'shelf', CASE b.id WHEN 1 THEN 'first' ELSE name END`));

    await run.stop();
    await project.ok('run --once');
    expect(await project.indexes()).toEqual(indexes);
  },
);

test('it goes on after a crash, holds up no wait, loses no waiting change, and shuts out a job of the old plan', async () => {
  const { project, proxy } = await books();
  const run = await project.start();
  let held;
  proxy.intercept((request, forward) =>
    request.path.includes('_bulk') && !held ? new Promise((answer) => (held = { answer, forward })) : forward(),
  );
  await project.sql(`UPDATE books SET title = 'late' WHERE id = 999`);
  await until('the write', () => held);
  project.map('books', `${BOOKS}  sold:`);
  const command = project.spawn('reindex --in-place --rate 50');
  await until('a part to be done', async () => (await statusOf(project)).repair?.done > 0);

  await run.wait();
  const late = { title: 'late', sold: false };
  expect(await project.documents('books')).toMatchObject({ 1: { sold: false }, 999: late });
  expect((await project.documents('books'))[998]).toEqual({ title: 'book 998' });
  held.answer(await held.forward());
  await Promise.all([command.stop('SIGKILL'), run.stop('SIGKILL')]);

  const { done } = (await statusOf(project)).repair;
  const from = proxy.requests.length;
  await project.ok('reindex --in-place');
  await project.expectIndex('books', oracle(`, 'sold', sold`));
  const read = proxy.requests.slice(from).filter(({ path }) => /books-\w{10}\/_mget/.test(path));
  expect(read.flatMap(({ body }) => JSON.parse(body).ids).length).toBeLessThanOrEqual(1000 - done);
});

test('what needs a new index is refused, and so is a mapping that most rows fail; a few failures stop it', async () => {
  const { project } = await books();
  await project.ok('run --setup --once');
  const pages = `${BOOKS}  pages: { mapping: { type: integer } }`;
  await project.sql(`UPDATE books SET pages = 'many' WHERE id % 2 = 0`);
  for (const [yaml, cause] of [
    [
      BOOKS.replace('title:', 'title: { mapping: { type: keyword } }'),
      /cannot take the new mapping in place.*title.*without --in-place/,
    ],
    [`${BOOKS}routing: shelf_id`, /changes "routing"/],
    [`${BOOKS}settings: { number_of_shards: 2 }`, /changes "settings"/],
    [pages, /100 of the first 200 .*Nothing was changed/s],
  ]) {
    project.map('books', yaml);
    expect(await project.cli('reindex --in-place --setup')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(cause),
    });
  }
  expect(await statusOf(project)).toMatchObject({ state: 'live' });
  await project.expectIndex('books', oracle());

  await project.sql(`UPDATE books SET pages = CASE WHEN id BETWEEN 201 AND 230 THEN 'many' ELSE '1' END`);
  project.map('books', BOOKS);
  await project.ok('run --once');
  project.map('books', pages);
  expect(await project.cli('reindex --in-place --rate 150')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('dead letters'),
  });
  const documents = await project.documents('books');
  expect(Object.keys(documents).length).toBeGreaterThanOrEqual(990);
  expect(documents[1000]).toEqual({ title: 'book 1000' });

  await project.sql(`UPDATE books SET pages = '2' WHERE pages = 'many'`);
  await project.ok('reindex --in-place');
  await project.expectIndex('books', oracle(`, 'pages', pages`));
});
