import { expect, test } from 'vitest';
import { createProject, until } from '../support/project.js';
import { expectedOf, mappingOf } from './shop.js';

const SHOWN = 'starts <= now() AND (ends IS NULL OR ends > now())';
const INDEXES = {
  shelves: [['shelf'], `SELECT shelf, count(*)::int AS shown FROM offers WHERE ${SHOWN} GROUP BY shelf`],
  site: [
    ['uid'],
    `SELECT 'offer-' || id AS uid FROM offers WHERE ${SHOWN} UNION ALL SELECT 'text-' || id FROM texts WHERE ready <= now()`,
  ],
  languages: [
    ['id', 'language'],
    `SELECT o.id, t.language FROM offers o LEFT JOIN texts t ON t.offer_id = o.id AND t.ready <= now() WHERE ${SHOWN}`,
  ],
};

test('groups, a UNION and several documents for a key follow the clock, with no write to their tables', async () => {
  const project = await createProject({
    schema: `
      CREATE TABLE offers (id int PRIMARY KEY, shelf text, starts timestamptz DEFAULT '-infinity', ends timestamptz);
      CREATE TABLE texts (id int PRIMARY KEY, offer_id int, language text, ready timestamptz DEFAULT '-infinity');
      INSERT INTO offers (id, shelf) VALUES (1, 'a'), (2, 'a'), (3, 'b'), (4, NULL), (5, 'c');
      INSERT INTO texts VALUES (1, 1, 'en'), (2, 3, 'en'), (3, 3, 'de'), (4, 4, 'en'), (5, 5, 'fr')`,
    mappings: Object.fromEntries(Object.entries(INDEXES).map(([index, one]) => [index, mappingOf(one)])),
  });
  const run = await project.start();
  const [{ moment }] = await project.sql(`
    UPDATE offers SET ends = now() + '3 s' WHERE id IN (2, 3);
    UPDATE offers SET starts = now() + '3 s' WHERE id = 4;
    UPDATE texts SET ready = now() + '3 s' WHERE id = 5;
    SELECT (now() + '3 s')::text AS moment`);
  await run.wait();
  await until('the moment', async () => (await project.sql('SELECT now() > $1 AS past', [moment]))[0].past);
  await run.wait();
  for (const [index, one] of Object.entries(INDEXES))
    expect(await project.documents(index), index).toEqual(await expectedOf(project, one));
  expect(Object.keys(await project.documents('languages')).sort()).toEqual(['1|en', '4|en', '5|fr']);
  await project.ok('verify');
});

test('with recompute, verify counts only the documents whose key has no row', async () => {
  const project = await createProject({
    schema: `CREATE TABLE posts (id int PRIMARY KEY, tags text[]); INSERT INTO posts VALUES (1, '{a}')`,
    mappings: {
      tags: mappingOf([
        ['id', 'tag'],
        'SELECT id, tag FROM posts, unnest(tags) tag WHERE extract(hour FROM now()) < 24',
        'recompute: 1d',
      ]),
    },
  });
  await project.ok('run --setup --once');
  for (const id of ['1%7Cb', '2%7Ca']) await project.search.request('PUT', `/${project.alias('tags')}/_doc/${id}`, {});
  expect(JSON.parse((await project.cli('verify --json')).stdout).indexes[0].examples.extra).toEqual(['2|a']);
});
