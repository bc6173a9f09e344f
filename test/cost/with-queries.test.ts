import { expect, test } from 'vitest';
import { compileFully } from '../../indexer/mapping/check/compile.js';
import { shapeOf } from '../../indexer/mapping/plan/shape.js';
import { parseDefinition } from '../../indexer/mapping/read/parse-definition.js';
import { documentsSql } from '../../indexer/mapping/sql/document-sql.js';
import { useDatabase } from '../mapping/database.js';
import { mappingOf } from '../sql/tables.js';
import { doctorOn, workOf } from './planned.js';

const twice = (word = '', link = 'product_id') => `
  WITH shown AS ${word} (SELECT * FROM reviews WHERE stars > 1)
  SELECT p.id, (SELECT count(*) FROM shown WHERE ${link} = p.id) AS n,
    (SELECT max(stars) FROM shown WHERE ${link} = p.id) AS best FROM products p`;

const database = useDatabase(`
  CREATE TABLE products (id int PRIMARY KEY);
  CREATE TABLE reviews (id int PRIMARY KEY, product_id int, loose_id int, stars int, ref text);
  CREATE INDEX ON reviews (product_id);
  INSERT INTO products SELECT generate_series(1, 4000);
  INSERT INTO reviews SELECT n, 1 + n / 3, 1 + n / 3, n % 5, CASE WHEN n % 5 > 1 THEN n::text ELSE 'none' END
  FROM generate_series(0, 11999) n;
  CREATE VIEW counted AS ${twice()};
  ANALYZE`);

const compiled = (yaml) => compileFully(database.session, parseDefinition('m.yaml', yaml));
const KEYS = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10];

async function expectLinear(yaml) {
  const { plan, warnings } = await compiled(yaml);
  const { rows, read } = await workOf(database, documentsSql(plan), [KEYS]);
  expect(rows).toBe(KEYS.length);
  expect(read).toBeLessThan(20 * KEYS.length);
  expect([...warnings, ...(await doctorOn(database, plan))]).toEqual([]);
}

test.each([
  ['two places read it', mappingOf(twice('', 'loose_id'))],
  ['it is marked MATERIALIZED', mappingOf(twice('MATERIALIZED'))],
  ['two places read it', 'id: id\ntable: counted'],
])('a WITH that is computed whole as %s is named at the start, and doctor advises no index', async (cause, yaml) => {
  const { plan, warnings } = await compiled(yaml);
  expect(warnings).toEqual([expect.stringMatching(`^m.yaml:2: .*WITH "shown".*${cause}.*NOT MATERIALIZED`)]);
  expect(await doctorOn(database, plan)).toEqual([
    expect.stringMatching(/reads all of "reviews" to build.*WITH "shown".*NOT MATERIALIZED \(…\)\.$/),
  ]);
});

const grouped = 'WITH totals(product, n) as(SELECT product_id, sum(stars) FROM reviews GROUP BY 1)';

test.each([
  mappingOf(twice()),
  mappingOf(
    `WITH r AS (TABLE reviews) SELECT id, (SELECT count(*) FROM r o WHERE o.product_id = r.product_id) AS n FROM r`,
  ),
  mappingOf(`${grouped} SELECT id, 'é' AS é, (SELECT n FROM totals WHERE product = p.id) AS a,
    EXISTS (SELECT FROM totals WHERE product = p.id AND n > 5) AS b FROM products p`),
  mappingOf(
    `${grouped} SELECT id, a.n, b.n AS again FROM products LEFT JOIN totals a ON a.product = id LEFT JOIN totals b ON b.product = id`,
  ),
  mappingOf(`WITH /* é as */ "as" AS (SELECT * FROM reviews), best AS (SELECT * FROM "as" WHERE stars > 2)
    SELECT id, (SELECT count(*) FROM best WHERE product_id = p.id) AS a, (SELECT min(id) FROM best WHERE product_id = p.id) AS b,
      (SELECT count(*) FROM "as" WHERE product_id = p.id) AS c FROM products p`),
  `table: products\nfields:\n  n:\n    sql: (WITH r AS (TABLE reviews) SELECT (SELECT count(*) FROM r WHERE product_id = products.id)
      + (SELECT max(stars) FROM r WHERE product_id = products.id))`,
])('a page reads only its own rows of a WITH that two places read, and gives the same: %s', async (yaml) => {
  await expectLinear(yaml);
  const plan = await database.plan(yaml);
  const asWritten = { ...plan, inlined: undefined };
  const [ours, theirs] = await Promise.all(
    [plan, asWritten].map((one) => database.session.query(`${documentsSql(one)} ORDER BY k0`, [KEYS])),
  );
  expect(ours).toEqual(theirs);
  expect(shapeOf(plan)).toBe(shapeOf(asWritten));
});

test('a WITH whose filter guards a cast stays as it is written', async () => {
  const { plan, warnings } = await compiled(mappingOf(twice('', 'ref::int > 0 AND product_id')));
  expect([plan.inlined, warnings]).toEqual([undefined, [expect.stringContaining('WITH "shown"')]]);
});

test('that advice works', () => expectLinear(mappingOf(twice('NOT MATERIALIZED'))));

const own = (link) =>
  mappingOf(`SELECT p.id, (WITH own AS (SELECT stars FROM reviews WHERE ${link} = p.id)
    SELECT count(*) FROM own WHERE stars = (SELECT max(stars) FROM own)) AS n FROM products p`);

test("a WITH with its link inside is not named, and doctor still asks for that link's index", async () => {
  await expectLinear(own('product_id'));
  const { plan, warnings } = await compiled(own('loose_id'));
  expect([...warnings, ...(await doctorOn(database, plan))]).toEqual([expect.stringContaining('Give it an index')]);
});

test('nor is one that reads only global tables', async () => {
  const query = `WITH best AS (SELECT max(stars) AS n FROM reviews) SELECT id, (TABLE best) AS a, (TABLE best) AS b FROM products`;
  expect((await compiled(`global: [reviews]\n${mappingOf(query)}`)).warnings).toEqual([]);
});
