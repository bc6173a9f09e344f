import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { openProject } from '../support/project.js';

const page = readFileSync(new URL('../../docs/recipes.md', import.meta.url), 'utf8');
const mappings = Object.fromEntries(
  [...page.matchAll(/```yaml\n# mappings\/(\w+)\.yaml\n(.*?)```/gs)].map(([, index, yaml]) => [index, yaml]),
);

const SCHEMA = `
  CREATE TABLE projects (id int PRIMARY KEY, name text, visibility text);
  CREATE TABLE issues (id int PRIMARY KEY, project_id int REFERENCES projects, author_id int, title text);
  CREATE TABLE bans (user_id int PRIMARY KEY);
  CREATE TABLE packages (id int PRIMARY KEY, name text);
  CREATE TABLE releases (id int PRIMARY KEY, package_id int REFERENCES packages, version text, published_on date, yanked boolean);
  CREATE TABLE categories (id int PRIMARY KEY, parent_id int REFERENCES categories, name text);
  CREATE TABLE products (id int PRIMARY KEY, category_id int REFERENCES categories, title text);
  CREATE TABLE articles (id int PRIMARY KEY);
  CREATE TABLE translations (article_id int, locale text, title text, PRIMARY KEY (article_id, locale));
  CREATE TABLE comments (id int PRIMARY KEY, owner_type text, owner_id int, body text);
  CREATE TABLE stories (id int PRIMARY KEY, title text, publish_at timestamptz, expires_at timestamptz);
  CREATE TABLE offers (id int PRIMARY KEY, price int);
  CREATE TABLE offer_scores (offer_id int PRIMARY KEY REFERENCES offers, score int);
  CREATE TABLE sales (id int PRIMARY KEY, offer_id int, price int, during tstzrange);
  CREATE TABLE revisions (id int PRIMARY KEY, page text, body text, approved boolean);
  INSERT INTO revisions VALUES (1, 'home', 'first', true), (2, 'home', 'second', false), (3, 'help', 'ask', true);
  INSERT INTO stories VALUES (1, 'old', '2020-01-01Z', NULL), (2, 'new', 'infinity', NULL);
  INSERT INTO offers VALUES (1, 100), (2, 100);
  INSERT INTO sales VALUES (1, 1, 80, '[2020-01-01Z,)');
  INSERT INTO projects VALUES (1, 'kite', 'public'), (2, 'vault', 'private');
  INSERT INTO issues VALUES (1, 1, 7, 'torn'), (2, 2, 8, 'locked');
  INSERT INTO packages VALUES (1, 'string');
  INSERT INTO releases VALUES (1, 1, '1.0', '2020-01-01', false), (2, 1, '2.0', '2021-01-01', false);
  INSERT INTO categories VALUES (1, NULL, 'all'), (2, 1, 'toys'), (3, 2, 'kites'), (4, 1, 'sport');
  INSERT INTO products VALUES (1, 3, 'delta');
  INSERT INTO articles VALUES (1);
  INSERT INTO translations VALUES (1, 'en', 'Flying kites');
  INSERT INTO comments VALUES (1, 'Issue', 1, 'mend it'), (2, 'Product', 1, 'fast')`;

const inKites = (...above) => ({ 1: { title: 'delta', category: { name: 'kites', above } } });
const found = (titles) => Object.fromEntries(Object.entries(titles).map(([uid, title]) => [uid, { uid, title }]));
const commented = (issue, product) => ({
  1: { body: 'mend it', issue, product: null },
  2: { body: 'fast', issue: null, product },
});

const SOON = `now() + interval '1 s'`;

/** Each with its documents, a change, and its documents after that. */
const RECIPES = [
  [
    'issues',
    { 1: { title: 'torn' } },
    `UPDATE projects SET visibility = 'public'; INSERT INTO bans VALUES (7)`,
    { 2: { title: 'locked' } },
  ],
  [
    'packages',
    { 1: { name: 'string', latest: { version: '2.0' } } },
    'UPDATE releases SET yanked = true WHERE id = 2',
    { 1: { name: 'string', latest: { version: '1.0' } } },
  ],
  ['released', { 1: { id: 1, name: 'string', version: '1.0' } }, 'DELETE FROM releases WHERE id = 1', {}],
  [
    'pages',
    { home: { page: 'home', body: 'first' }, help: { page: 'help', body: 'ask' } },
    'UPDATE revisions SET approved = NOT approved WHERE id > 1',
    { home: { page: 'home', body: 'second' } },
  ],
  [
    'products',
    inKites('toys', 'all'),
    `UPDATE categories SET parent_id = 4 WHERE id = 2; UPDATE categories SET name = 'shop' WHERE id = 1`,
    inKites('toys', 'sport', 'shop'),
  ],
  [
    'articles',
    { 1: { title: { en: 'Flying kites' } } },
    `INSERT INTO translations VALUES (1, 'de', 'Drachen')`,
    { 1: { title: { en: 'Flying kites', de: 'Drachen' } } },
  ],
  [
    'by_language',
    { '1|en': { id: 1, locale: 'en', title: 'Flying kites' }, '1|de': { id: 1, locale: 'de', title: 'Drachen' } },
    `DELETE FROM translations WHERE locale = 'de'`,
    { '1|en': { id: 1, locale: 'en', title: 'Flying kites' } },
  ],
  ['comments', commented('torn', 'delta'), `UPDATE products SET title = 'box'`, commented('torn', 'box')],
  [
    'discussions',
    { 1: { comments: ['mend it'] }, 2: { comments: [] } },
    `UPDATE comments SET owner_type = 'Issue' WHERE id = 2`,
    { 1: { comments: ['mend it', 'fast'] }, 2: { comments: [] } },
  ],
  [
    'site',
    found({ 'category-2': 'toys', 'category-3': 'kites', 'category-4': 'sport', 'product-1': 'box' }),
    `UPDATE categories SET parent_id = NULL WHERE id < 4; INSERT INTO products VALUES (4, 4, 'ball')`,
    found({ 'category-4': 'sport', 'product-1': 'box', 'product-4': 'ball' }),
  ],
  [
    'everything',
    {
      project_1: { kind: 'project', title: 'kite' },
      project_2: { kind: 'project', title: 'vault' },
      package_1: { kind: 'package', title: 'string' },
    },
    `DELETE FROM issues; DELETE FROM projects; UPDATE packages SET name = 'rope'`,
    { package_1: { kind: 'package', title: 'rope' } },
  ],
  [
    'scored',
    { 1: { price: 100, score: null }, 2: { price: 100, score: null } },
    'INSERT INTO offer_scores VALUES (2, 7) ON CONFLICT (offer_id) DO UPDATE SET score = excluded.score',
    { 1: { price: 100, score: null }, 2: { price: 100, score: 7 } },
  ],
  [
    'stories',
    { 1: { title: 'old' } },
    `UPDATE stories SET expires_at = ${SOON} WHERE id = 1; UPDATE stories SET publish_at = ${SOON} WHERE id = 2`,
    { 2: { title: 'new' } },
  ],
  [
    'offers',
    { 1: { price: 80 }, 2: { price: 100 } },
    `UPDATE sales SET during = tstzrange(lower(during), ${SOON}); INSERT INTO sales VALUES (2, 2, 60, tstzrange(${SOON}, NULL))`,
    { 1: { price: 100 }, 2: { price: 60 } },
  ],
];

let project, run;

beforeAll(async () => {
  project = await openProject({ schema: SCHEMA, mappings });
  run = await project.start();
});

afterAll(() => project.close());

test('every mapping on the page is among the tested ones', () => {
  const names = Object.keys(mappings).map((index) => (index.startsWith('all_') ? 'everything' : index));
  expect([...new Set(names)]).toEqual(RECIPES.map(([index]) => index));
});

test.each(RECIPES)('%s', async (index, before, change, after) => {
  expect(await project.documents(index)).toEqual(before);
  await project.sql(change);
  // The change is written first, so that only the moment is left to follow.
  if (change.includes(SOON)) await Promise.all([run.wait(), project.sql('SELECT pg_sleep(1)')]);
  expect(await run.wait()).toEqual({ deadLetters: 0 });
  expect(await project.documents(index)).toEqual(after);
});

test('a translation can be searched by its language', async () => {
  expect(await project.search.count(project.alias('articles'), { match: { 'title.en': 'kites' } })).toBe(1);
});
