import { describe, expect, test } from 'vitest';
import { keyPages } from '../../indexer/documents/key-pages.js';
import { BUILD_SETTINGS } from '../../indexer/documents/read-page.js';
import { documentId, keyOfId } from '../../indexer/mapping/plan/document-id.js';
import { documentsSql } from '../../indexer/mapping/sql/document-sql.js';
import { Pool } from '../../indexer/postgres/pool.js';
import { useDatabase } from '../mapping/database.js';

const db = useDatabase(`
  CREATE EXTENSION citext;
  CREATE TABLE accounts (id int PRIMARY KEY, domain text, plan text, mail citext, rate numeric, price numeric(6, 2), ratio float8,
    tags text[], shout text GENERATED ALWAYS AS (upper(domain)) STORED, at timestamptz);
  CREATE TABLE posts (id bigint PRIMARY KEY, account_id int, title varchar(20), weight numeric(6, 1));
  CREATE TABLE lines (post_id bigint, number int, PRIMARY KEY (post_id, number));
  CREATE TABLE files (id uuid PRIMARY KEY);
  CREATE INDEX ON accounts (domain, plan);
  CREATE INDEX ON posts (account_id);
  INSERT INTO accounts (id, domain, plan) SELECT n, CASE WHEN n % 2 = 0 THEN 'd' || n / 4 END, nullif(n % 3, 0) FROM generate_series(1, 6000) n;
  INSERT INTO posts SELECT n, n FROM generate_series(1, 6000) n;
  INSERT INTO lines SELECT n / 2, n % 2 FROM generate_series(2, 6000) n;
  INSERT INTO files SELECT md5(n::text)::uuid FROM generate_series(1, 6000) n;
  CREATE VIEW site AS SELECT 'post-' || id AS uid FROM posts WHERE id > 0 AND account_id > 0 UNION SELECT concat('file/', id) FROM files
    UNION ALL SELECT 'line-' || post_id || '.' || number FROM lines;
  CREATE VIEW outer_site(name) AS SELECT uid FROM site;
  CREATE VIEW latest AS SELECT DISTINCT ON (domain) domain, id FROM accounts ORDER BY domain, id DESC;
  ANALYZE`);

const plan = (id, query, more = '') => db.plan(`id: [${id}]\nquery: ${JSON.stringify(query)}\n${more}`);
const grouped = (key) => `SELECT ${key} AS k, count(*) FROM accounts GROUP BY 1`;

describe('is refused', () => {
  test.each([
    ['a group of numbers with several scales', grouped('rate'), /spelled differently.*group by rate::text/],
    ['a group of caseless texts', grouped('mail'), /spelled differently.*group by mail::text/],
    ['a group of floats', grouped('ratio'), /spelled differently.*a row for each group/],
    ['a text of such a group', `SELECT k::text FROM (${grouped('rate')}) g`, /does not pass on/],
    ['numbers of two scales', 'SELECT price AS k FROM accounts UNION SELECT weight FROM posts', /does not pass on/],
    ['a computed group', grouped('lower(domain)'), /does not pass on.*computed/],
    ['a generated group', grouped('shout'), /generated/],
    ['a group of arrays', grouped('tags'), /does not pass on/],
    ['a ROLLUP', 'SELECT domain AS k FROM accounts GROUP BY ROLLUP (domain)', /does not pass on/],
    ['a group of elements', 'SELECT DISTINCT k FROM accounts, unnest(tags) k', /does not pass on/],
    [
      'a group of a nullable side',
      'SELECT DISTINCT title AS k FROM accounts a LEFT JOIN posts ON account_id = a.id',
      /outer join/,
    ],
    ['a prefix that NULL would swallow', grouped(`'d-' || domain`), /does not pass on/],
    ['two numbers with nothing between', `SELECT concat(post_id, number) AS k FROM lines`, /does not pass on/],
    ['a branch with no table', `SELECT id AS k FROM posts UNION ALL SELECT 0`, /In each branch/],
    [
      'a branch that may repeat',
      `SELECT id AS k FROM posts UNION ALL SELECT post_id FROM lines`,
      /not unique in "lines".*GROUP BY/,
    ],
    ['a LIMIT over groups', `${grouped('domain')} ORDER BY 2, 1 LIMIT 5`, /LIMIT.*global: \[accounts\]/],
    ['DISTINCT ON other keys', 'SELECT DISTINCT ON (plan) domain AS k FROM accounts', /put the id among its keys/],
  ])('%s', (_, query, reason) => expect(plan('k', query)).rejects.toThrow(reason));

  test('events, as no one row is a document', () =>
    expect(plan('k', grouped('domain'), 'events: [k]')).rejects.toThrow(/one row.*"table: accounts"/));

  test('a template that could give two ids one text', () =>
    expect(
      db.plan(`id: { template: '{id}{tag}' }\nquery: SELECT id, tag FROM accounts, unnest(tags) tag`),
    ).rejects.toThrow(/two keys/));
});

test.each(['rate::text', 'mail::text', 'price', 'at'])('a group by %s has one spelling', async (key) => {
  expect((await plan('k', grouped(key))).keys.roots).toHaveLength(1);
});

test('only keys with several documents, or with a routing, have lists', async () => {
  const lists = async (...args) => (await plan(...args)).listedId !== undefined;
  expect(await plan('id', 'SELECT id FROM posts')).toMatchObject({ keys: undefined, listedId: undefined });
  expect(await lists('k', grouped('domain'))).toBe(false);
  expect(await lists('uid', 'TABLE site')).toBe(false);
  // The join tells that this is the key of "lines".
  expect(await lists('id, number', 'SELECT p.id, number FROM posts p JOIN lines ON post_id = p.id')).toBe(false);
  expect(await lists('id, number', 'SELECT p.id, number FROM posts p LEFT JOIN lines ON post_id = p.id')).toBe(true);
  expect(await lists('k', grouped('domain'), 'routing: k')).toBe(true);
});

/** The rows that a page of one id reads from tables, under the settings of a build. */
async function rowsRead(one, id) {
  const settings = Object.entries(BUILD_SETTINGS).map(([name, value]) => `SET LOCAL ${name} = ${value}`);
  const values = keyOfId(one, id).map((part) => `ARRAY['${part}']`);
  await db.session.query(`BEGIN; ${settings.join(';')}; PREPARE page AS ${documentsSql(one)}`);
  try {
    const [{ 'QUERY PLAN': explained }] = await db.session.query(
      `EXPLAIN (ANALYZE, FORMAT JSON) EXECUTE page(${values})`,
    );
    const read = (step) =>
      (step['Relation Name']
        ? step['Actual Loops'] * (step['Actual Rows'] + (step['Rows Removed by Filter'] ?? 0))
        : 0) + (step.Plans ?? []).reduce((sum, below) => sum + read(below), 0);
    expect(explained[0].Plan['Actual Rows']).toBe(1);
    return read(explained[0].Plan);
  } finally {
    await db.session.query('ROLLBACK; DEALLOCATE page');
  }
}

test.each([
  ['k', grouped('domain'), 'd5'],
  ['domain', 'TABLE latest', 'd5'],
  [
    'domain, plan',
    'SELECT domain, plan, count(*) FROM accounts a JOIN posts ON account_id = a.id GROUP BY 1, 2',
    'd4|\\N',
  ],
  ['kind, id', `SELECT 'post' AS kind, id FROM posts UNION ALL SELECT 'user', id FROM accounts`, 'user|7'],
  ['id', `SELECT id::text FROM posts UNION ALL SELECT id::text FROM files`, '7'],
  ['uid', 'TABLE site', 'line-7.1'],
  ['name', 'WITH w AS (TABLE outer_site) TABLE w', 'file/c4ca4238-a0b9-2382-0dcc-509a6f75849b'],
  ['id, number', 'SELECT p.id, number FROM posts p JOIN lines ON post_id = p.id', '7|1'],
])('a page reads only the rows of its key: (%s) of %s', async (id, query, wanted) => {
  expect(await rowsRead(await plan(id, query), wanted)).toBeLessThan(10);
});

test('a scan meets each key once, from any checkpoint', async () => {
  const query = `SELECT domain, plan FROM accounts GROUP BY 1, 2 UNION ALL SELECT 'post-' || id, NULL FROM posts`;
  const one = await plan('domain, plan', query);
  const pool = new Pool(db.session.config, 1);
  const ids = [];
  for (let after; ;) {
    const { value: page } = await keyPages(pool, one, { size: () => 700, after }).next();
    if (!page) break;
    ids.push(...page.map((key) => documentId(one, key)));
    after = page.end;
  }
  await pool.close();
  const rows = await db.session.query(query);
  expect(ids.sort()).toEqual(rows.map((row) => `${row.domain ?? '\\N'}|${row.plan ?? '\\N'}`).sort());
});
