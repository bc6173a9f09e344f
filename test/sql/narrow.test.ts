import { afterAll, beforeAll, expect, test } from 'vitest';
import { openProject } from '../support/project.js';
import { mappingOf, oracleOf } from './tables.js';

/** Rows from 100 and rows from 200 are alike, and have no link between them. Only the first are changed. */
const rowsFrom = (n) => `
  INSERT INTO brands VALUES (${n}, 'a'), (${n + 1}, 'b');
  INSERT INTO categories VALUES (${n}, 'top', 'c${n}', ${n}, ${n + 9}), (${n + 1}, 'sub', 'c${n}.x', ${n + 1}, ${n + 2});
  INSERT INTO products SELECT id, 'p' || id, ${n}, ARRAY[${n}, ${n + 1}], '{"brands": [${n}]}', 'Brand', '${n}', ${n + 1},
    date '2000-01-01' + id FROM generate_series(${n}, ${n + 2}) id;
  INSERT INTO reviews VALUES (${n}, ${n}, 5), (${n + 1}, ${n}, 2), (${n + 2}, ${n + 1}, 4);
  INSERT INTO notes VALUES (${n}, 'Product', ${n}, 'hello'), (${n + 1}, 'Brand', ${300 - n}, 'not on a product');
  INSERT INTO seasons VALUES (${n}, 'spring', daterange(date '2000-01-01' + ${n}, date '2000-01-01' + ${n + 2}));`;

const SCHEMA = `
  CREATE EXTENSION ltree;
  CREATE TABLE brands (id int PRIMARY KEY, name text);
  CREATE TABLE categories (id int PRIMARY KEY, name text, path ltree, lft int, rgt int);
  CREATE TABLE products (id int PRIMARY KEY, name text, brand_id int, brand_ids int[], data jsonb, owner_type text,
    owner_id text, category_id int, day date);
  CREATE TABLE reviews (id int PRIMARY KEY, product_id int, stars int);
  CREATE TABLE notes (id int PRIMARY KEY, target_type text, target_id int, body text);
  CREATE TABLE seasons (id int PRIMARY KEY, name text, during daterange);
  CREATE VIEW ratings AS SELECT product_id, avg(stars) AS rating FROM reviews GROUP BY product_id;
  CREATE VIEW rated AS SELECT p.id, rating FROM products p LEFT JOIN ratings ON product_id = p.id;
  ${rowsFrom(100)} ${rowsFrom(200)}`;

const names = (from) => `SELECT p.id, ARRAY(SELECT o.name FROM ${from} ORDER BY o.id) AS names FROM products p`;
const ancestors = (condition) => names(`categories own, categories o WHERE own.id = p.category_id AND ${condition}`);

const QUERIES = Object.entries({
  'joins with GROUP BY and HAVING': `SELECT p.id, b.name, count(r.id) AS reviews FROM products p JOIN brands b ON b.id = p.brand_id
    LEFT JOIN reviews r ON r.product_id = p.id GROUP BY p.id, b.name HAVING coalesce(min(r.stars), 5) > 1`,
  'EXISTS, NOT EXISTS and IN': `SELECT id FROM products p WHERE EXISTS (SELECT FROM reviews WHERE product_id = p.id)
    AND NOT EXISTS (SELECT FROM reviews WHERE product_id = p.id AND stars = 1) AND brand_id IN (SELECT id FROM brands WHERE name <> 'x')`,
  'IN within an OR, and as the test of a CASE': `SELECT id, CASE WHEN id IN (SELECT product_id FROM reviews) THEN 'reviewed' END AS badge
    FROM products WHERE brand_id IS NULL OR brand_id IN (SELECT id FROM brands WHERE name <> 'c')`,
  'LATERAL with ORDER BY and LIMIT': `SELECT p.id, best.stars FROM products p LEFT JOIN LATERAL (
    SELECT stars FROM reviews WHERE product_id = p.id ORDER BY stars DESC, id LIMIT 1) best ON true`,
  'a grouped WITH, and DISTINCT ON': `WITH totals AS (SELECT product_id, sum(stars) AS total FROM reviews GROUP BY 1)
    SELECT p.id, total, stars FROM products p LEFT JOIN totals ON totals.product_id = p.id
    LEFT JOIN (SELECT DISTINCT ON (product_id) * FROM reviews ORDER BY product_id, id DESC) last ON last.product_id = p.id`,
  'a window by the link': `SELECT p.id, stars FROM products p JOIN (
    SELECT *, row_number() OVER (PARTITION BY product_id ORDER BY id DESC) AS n FROM reviews) r ON product_id = p.id AND n = 1`,
  'a UNION in a subquery': names(`(SELECT id, product_id, stars::text AS name FROM reviews UNION
    SELECT -id, target_id, body FROM notes WHERE target_type = 'Product') o WHERE o.product_id = p.id`),
  "other rows of the root's table": names('products o WHERE o.brand_id = p.brand_id AND o.id <> p.id'),
  'ids in an array': names('brands o WHERE o.id = ANY(p.brand_ids)'),
  'ids in JSON': names(`jsonb_array_elements_text(p.data->'brands') e JOIN brands o ON o.id = e::int`),
  'JSON that contains an id': names(`brands o WHERE p.data->'brands' @> to_jsonb(o.id)`),
  'a polymorphic owner, under a cast': names(`brands o WHERE p.owner_type = 'Brand' AND o.id = p.owner_id::int`),
  'a link that falls back from a missing row': `SELECT p.id, c.name FROM products p
    LEFT JOIN reviews r ON r.id = p.id AND r.stars > 2 LEFT JOIN categories c ON c.id = coalesce(r.product_id, p.category_id)`,
  'a link from either of two owners': `SELECT p.id, b.name FROM products p
    LEFT JOIN notes n ON p.owner_type = 'Note' AND n.id = p.owner_id::int
    LEFT JOIN (SELECT id, product_id AS brand FROM reviews) r ON p.owner_type = 'Brand' AND r.id = p.owner_id::int
    LEFT JOIN brands b ON b.id = coalesce(n.target_id, r.brand)`,
  'polymorphic children': `SELECT id, ARRAY(SELECT body FROM notes WHERE target_type = 'Product' AND target_id = p.id ORDER BY id) AS notes
    FROM products p`,
  'a range': names('seasons o WHERE o.during @> p.day'),
  'nested sets': ancestors('own.lft BETWEEN o.lft AND o.rgt'),
  ltree: ancestors('o.path @> own.path'),
  'a view on a view': 'TABLE rated',
}).map(([name, query], at) => ({ name, query, index: `q${at}` }));

let project, run;
const loaded = new Map();

async function hitsOf(index) {
  const { hits } = await project.search.request('POST', `/${project.alias(index)}/_search`, { version: true });
  return hits.hits.map(({ _id: id, _version: version, _source: source }) => ({ id, version, source }));
}

beforeAll(async () => {
  const mappings = Object.fromEntries(QUERIES.map(({ index, query }) => [index, mappingOf(query)]));
  project = await openProject({ schema: SCHEMA, mappings });
  run = await project.start();
  for (const { index } of QUERIES) loaded.set(index, await hitsOf(index));
});

afterAll(() => project.close());

test.each([
  `UPDATE brands SET name = 'c' WHERE id = 100; UPDATE categories SET name = 'all' WHERE id = 100; UPDATE seasons SET name = 's' WHERE id = 100`,
  `INSERT INTO reviews VALUES (103, 101, 1), (104, 102, 3); INSERT INTO notes VALUES (103, 'Product', 102, 'new'), (104, 'Brand', 200, '')`,
  `UPDATE reviews SET product_id = 102 WHERE id = 100; UPDATE notes SET target_type = 'Brand' WHERE id = 100;
   UPDATE seasons SET during = daterange(lower(during) + 1, upper(during) + 1) WHERE id = 100`,
  `UPDATE products SET brand_id = 101, name = 'moved' WHERE id = 100; UPDATE categories SET path = 'd.x', lft = 120, rgt = 121 WHERE id = 101`,
  'DELETE FROM brands WHERE id = 100; DELETE FROM reviews WHERE id IN (101, 102); DELETE FROM categories WHERE id = 101',
])('every query is followed through: %s', async (statements) => {
  await project.sql(statements);
  expect(await run.wait()).toEqual({ deadLetters: 0 });
  for (const { index, query } of QUERIES) await project.expectIndex(index, oracleOf(query));
});

test.each(QUERIES)('no document out of reach was written: $name', async ({ index }) => {
  const [before, after] = [loaded.get(index), await hitsOf(index)];
  const among = (hits, first) =>
    Object.fromEntries(hits.filter(({ id }) => id[0] === first).map((hit) => [hit.id, hit]));
  expect(among(before, '2')).not.toEqual({});
  expect(among(after, '2')).toEqual(among(before, '2'));
  expect(among(after, '1')).not.toEqual(among(before, '1'));
});

test('preview --follows shows each use of a table, its columns and its way', async () => {
  expect((await project.ok('preview q0 --follows')).stdout).toBe(
    `products
  columns: brand_id, id
  way: the root: (id) is the document's key
brands as b
  columns: id, name
  way: b.id = p.brand_id (reading public.products p)
reviews as r
  columns: id, product_id, stars
  way: r.product_id = p.id (reading public.products p)
`,
  );
});
