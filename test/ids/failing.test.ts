import { expect, test } from 'vitest';
import { ask, soon } from '../closed/people.js';
import { reasons } from '../shaping/articles.js';
import { startProvider, vectorOf } from '../shaping/provider.js';
import { createProject } from '../support/project.js';
import { expectedOf, INDEXES, mappingOf, SCHEMA } from './shop.js';

const NOTES = `CREATE TABLE notes (id int PRIMARY KEY, tags text[], parts int DEFAULT 1, size int DEFAULT 1);
  INSERT INTO notes SELECT n, '{1,2}' FROM generate_series(1, 2000) n`;

const idsOf = async (project, index, start = '') =>
  Object.keys(await project.documents(index))
    .filter((id) => id.startsWith(start))
    .sort();

test('a document that is refused is a dead letter alone, and a key whose SQL fails or gives too many loses all', async () => {
  const project = await createProject({
    schema: NOTES,
    mappings: {
      notes: `id: { template: '{id}_{tag}' }
query: SELECT id, tag, 1 / parts AS share FROM notes, unnest(tags) tag
fields: { share:, tag: { mapping: { type: integer } } }`,
    },
  });
  const run = await project.start();
  const after = async (change) => {
    await project.sql(`UPDATE notes SET ${change} WHERE id = 7`);
    await run.wait();
    return [await idsOf(project, 'notes', '7_'), await reasons(project)];
  };
  expect(await after(`tags = '{1,x,3,3}'`)).toEqual([
    ['7_1'],
    { '7_x': expect.stringContaining('[tag]'), '7_3': expect.stringContaining('several rows') },
  ]);
  expect(await after(`tags = '{1,2}'`)).toEqual([['7_1', '7_2'], {}]);
  expect(await after('parts = 0')).toEqual([[], { '7_1': 'division by zero', '7_2': 'division by zero' }]);
  expect(await after(`parts = 1, tags = '{}'`)).toEqual([[], {}]);
  expect(await after('tags = ARRAY(SELECT generate_series(1, 10001))')).toEqual([
    [],
    { '7_*': expect.stringContaining('over 10000 documents') },
  ]);
  expect(await after(`tags = '{2}'`)).toEqual([['7_2'], {}]);
});

test('keys with more documents than a page holds are written and verified whole', async () => {
  const project = await createProject({
    schema: `${NOTES}; UPDATE notes SET parts = 6; UPDATE notes SET parts = 60, size = 200000 WHERE id = 7`,
    mappings: {
      notes: `id: [id, part]
query: SELECT id, part, repeat('x', size) AS body FROM notes, generate_series(1, parts) part
fields: { body: { mapping: { type: text, index: false } } }`,
    },
  });
  const run = await project.start();
  const count = () => project.search.count(project.alias('notes'));
  expect(await count()).toBe(1999 * 6 + 60);
  await project.sql('UPDATE notes SET parts = 50, size = 200001 WHERE id = 7');
  expect(await run.wait()).toEqual({ deadLetters: 0 });
  expect(await count()).toBe(1999 * 6 + 50);
  expect(JSON.parse((await project.ok('verify --json')).stdout).indexes).toMatchObject([{ checked: 1999 * 6 + 50 }]);
});

test('each document of a key has its own transform and its own vector', async () => {
  const provider = await startProvider();
  const project = await createProject({
    schema: SCHEMA,
    env: provider.env,
    mappings: {
      languages: `${mappingOf(INDEXES.languages)}
transform: ./languages.mjs
fields: { title:, meaning: { embed: { from: [title], model: small } } }`,
    },
  });
  project.write(
    'mappings/languages.mjs',
    `export default ({ title }, { id }) => (title === 'secret' ? null : { title, id })`,
  );
  const run = await project.start();
  const shown = async () =>
    Object.values(await project.documents('languages'))
      .map(({ id, title, meaning }) => (expect(meaning.map(Math.fround)).toEqual(vectorOf(title)), `${id} ${title}`))
      .sort();
  expect(await shown()).toEqual(['1|de eins', '1|en one', '2|en two']);
  await project.sql(
    `UPDATE translations SET title = CASE language WHEN 'de' THEN 'secret' ELSE 'single' END WHERE post_id = 1`,
  );
  await run.wait();
  expect(await shown()).toEqual(['1|en single', '2|en two']);
  expect(provider.embedded.sort()).toEqual(['eins', 'one', 'single', 'two']);
  await project.ok('verify');
});

test('a frozen index loses the documents that its query no longer gives, or else those whose rows are gone', async () => {
  const indexes = ['domains', 'site', 'tags'];
  const queries = {
    ...INDEXES,
    domains: [['domain'], 'SELECT domain, sum(seats)::int AS seats FROM accounts GROUP BY domain'],
    site: [
      ['uid'],
      `SELECT 'post-' || id AS uid, title FROM posts UNION ALL SELECT 'account-' || id, name FROM accounts`,
    ],
  };
  const project = await createProject({
    schema: `${SCHEMA}; DROP VIEW site, domains`,
    mappings: Object.fromEntries(indexes.map((index) => [index, mappingOf(queries[index])])),
  });
  const run = await project.start();
  const rename = (...pairs) => pairs.map((pair) => `ALTER TABLE ${pair};`).join('');
  const expectIds = (expected) =>
    soon('the removals', async () => {
      await project.search.request('POST', `/${project.prefix}*/_refresh`);
      for (const index of indexes) expect(await idsOf(project, index), index).toEqual(expected[index]);
      return true;
    });
  /** The ids that the queries would give after a change, which is then undone. */
  async function idsAfter(change) {
    const client = await project.connect();
    await client.query(`BEGIN; ${change}`);
    const inside = { sql: async (text) => (await client.query(text)).rows };
    const ids = {};
    for (const index of indexes) ids[index] = Object.keys(await expectedOf(inside, queries[index])).sort();
    await client.query('ROLLBACK');
    return ids;
  }

  const first = `DELETE FROM accounts WHERE id IN (1, 3, 7); UPDATE posts SET tags = tags[1:1]`;
  const second = `DELETE FROM accounts WHERE domain IS NULL OR domain = ''; DELETE FROM posts WHERE id = 1`;
  const expected = [await idsAfter(first), await idsAfter(`${first}; ${second}`)];
  await project.sql(rename('accounts RENAME seats TO places', 'posts RENAME title TO heading'));
  expect((await ask(run, '/wait')).status).toBe(503);
  await project.sql(first);
  await expectIds(expected[0]);
  await project.sql(`ALTER TABLE accounts DROP places; ALTER TABLE posts DROP heading; ${second}`);
  await expectIds(expected[1]);
  // Nothing tells of a branch whose table is gone, and the others go on.
  await project.sql('DROP TABLE posts; DELETE FROM accounts WHERE id = 2');
  const without = (index, id) => expected[1][index].filter((other) => other !== id);
  await expectIds({ ...expected[1], domains: without('domains', 'a.org'), site: without('site', 'account-2') });
});

test('lists that are replaced behind our back are made whole again, and deleted ones cause a rebuild', async () => {
  const project = await createProject({
    schema: `${NOTES}; DELETE FROM notes WHERE id > 2`,
    mappings: { notes: 'id: [id, tag]\nquery: SELECT id, tag FROM notes, unnest(tags) tag' },
  });
  await project.ok('run --setup --once');
  const [{ physical }] = await project.sql('SELECT physical FROM aftercommit.generations');
  const lists = `/${physical}-ids`;
  const [{ mappings, aliases }] = Object.values(await project.search.request('GET', lists));
  await project.search.request('DELETE', lists);
  await project.search.request('PUT', lists, { mappings, aliases, settings: { 'index.hidden': true } });
  const run = await project.start();
  await project.sql(`UPDATE notes SET tags = '{1}' WHERE id = 1`);
  await run.wait();
  await project.sql(`UPDATE notes SET tags = '{2}' WHERE id = 2`);
  await run.wait();
  expect(await idsOf(project, 'notes')).toEqual(['1|1', '2|2']);
  expect(run.stderr).not.toContain('rebuilding');

  await project.search.request('DELETE', lists);
  await run.wait();
  expect(run.stderr).toMatch(/rebuilding.*its list of ids was deleted/);
});
