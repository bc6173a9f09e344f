import { expect, test } from 'vitest';
import { compileFully } from '../../indexer/mapping/check/compile.js';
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
  ['two places read it', mappingOf(twice())],
  ['it is marked MATERIALIZED', mappingOf(twice('MATERIALIZED'))],
  ['two places read it', 'id: id\ntable: counted'],
])('a WITH that is computed whole as %s is named at the start, and doctor advises no index', async (cause, yaml) => {
  const { plan, warnings } = await compiled(yaml);
  expect(warnings).toEqual([expect.stringMatching(`^m.yaml:2: .*WITH "shown".*${cause}.*NOT MATERIALIZED`)]);
  expect(await doctorOn(database, plan)).toEqual([
    expect.stringMatching(/reads all of "reviews" to build.*WITH "shown".*NOT MATERIALIZED \(…\)\.$/),
  ]);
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
