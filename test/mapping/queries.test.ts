import { describe, expect, test } from 'vitest';
import { compileFully } from '../../indexer/mapping/check/compile.js';
import { documentId, keyOfId } from '../../indexer/mapping/plan/document-id.js';
import { indexMapping } from '../../indexer/mapping/plan/index-mapping.js';
import { shapeOf } from '../../indexer/mapping/plan/shape.js';
import { tableNeeds } from '../../indexer/mapping/plan/sources.js';
import { MappingError } from '../../indexer/mapping/read/definition.js';
import { parseDefinition } from '../../indexer/mapping/read/parse-definition.js';
import { useDatabase } from './database.js';

const doubling = Array.from({ length: 30 }, (_, n) => `CREATE VIEW v${n + 1} AS SELECT a.id FROM v${n} a, v${n} b`);

const db = useDatabase(`
  CREATE TABLE posts (id int PRIMARY KEY, title text, day date, size numeric, slug text NOT NULL, lang text NOT NULL, UNIQUE (slug, lang));
  CREATE TABLE replies (id int PRIMARY KEY, post int, n int, size numeric, twice int GENERATED ALWAYS AS (post * 2) STORED);
  CREATE TABLE votes (post int, n int);
  CREATE UNLOGGED TABLE scratch (id int PRIMARY KEY);
  CREATE MATERIALIZED VIEW totals AS SELECT post, count(*) FROM replies GROUP BY 1;
  CREATE VIEW fresh AS SELECT * FROM posts WHERE extract(hour FROM now()) > 8;
  CREATE VIEW on_fresh AS SELECT * FROM fresh;
  CREATE VIEW on_totals AS SELECT * FROM totals;
  CREATE VIEW sums AS SELECT post, sum(n) AS total FROM replies GROUP BY post;
  CREATE VIEW titles AS SELECT id AS number, title FROM posts;
  CREATE VIEW v0 AS SELECT id FROM posts; ${doubling.join(';')};
  INSERT INTO posts VALUES (1, 'one', '2020-01-02', 1, 'a', 'de'), (2, NULL, NULL, NULL, 'b', 'en');
  INSERT INTO replies VALUES (1, 1, 2), (2, 1, 3);
`);

const withQuery = (sql, rest = 'id: id') => `${rest}\nquery: ${JSON.stringify(sql)}`;

async function refusalOf(yaml) {
  const error = await db.plan(yaml).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(MappingError);
  return error.message;
}

describe('is taken', () => {
  test("a query, with each field's type from its column", async () => {
    const yaml = withQuery(`SELECT p.id, title, day, count(r.id) AS replies, array_agg(n ORDER BY r.id) AS ns
      FROM posts p JOIN replies r ON post = p.id GROUP BY p.id; -- the end`);
    expect(await db.documents(yaml)).toEqual([{ id: 1, title: 'one', day: '2020-01-02', replies: 2, ns: [2, 3] }]);
    const { properties } = indexMapping(await db.plan(yaml), 'elasticsearch');
    expect(Object.values(properties).map(({ type }) => type)).toEqual(['integer', 'text', 'date', 'long', 'integer']);
  });

  test('a query in the place of a table, under fields and a filter', async () => {
    const rest = `id: id\nwhere: loud IS NOT NULL\nfields: { loud: , ns: { table: replies, join: { id: post }, pluck: n } }`;
    const yaml = withQuery('SELECT id, upper(title) AS loud FROM posts', rest);
    expect(await db.documents(yaml)).toEqual([{ loud: 'ONE', ns: [2, 3] }]);
  });

  test('a view as the root, and as related rows', async () => {
    expect(await db.documents('table: titles\nid: number')).toEqual([
      { number: 1, title: 'one' },
      { number: 2, title: null },
    ]);
    const related = 'table: posts\nfields: { total: { table: sums, join: { id: post }, first: true, pluck: total } }';
    expect(await db.documents(related)).toEqual([{ total: 5 }, { total: null }]);
  });

  test('a key of two columns, under other names', async () => {
    const yaml = withQuery('SELECT lang AS l, slug AS s FROM posts', 'id: [s, l]');
    expect(await db.documents(yaml)).toEqual([
      { l: 'de', s: 'a' },
      { l: 'en', s: 'b' },
    ]);
  });

  test('a link through a key, with no need of whole old rows', async () => {
    const yaml =
      "table: replies\nwhere: EXISTS (SELECT FROM posts p WHERE p.id = replies.post AND p.lang = 'de')\nfields: [n]";
    expect(tableNeeds([await db.plan(yaml)]).map(({ identity }) => identity)).toEqual([['id'], ['id']]);
  });

  test('with the ways that it had, when a new index would give others', async () => {
    const yaml = withQuery(`SELECT p.id, count(*) FROM posts p, replies r, votes v
      WHERE r.post = p.id AND v.post = p.id AND r.n = v.n GROUP BY 1`);
    const earlier = await db.plan(yaml);
    await db.session.query('CREATE UNIQUE INDEX ON votes (n); CREATE UNIQUE INDEX ON votes (post)');
    expect(shapeOf(await db.plan(yaml))).toBe(shapeOf(earlier));
    expect(await db.plan(yaml, earlier)).toEqual(earlier);
  });
});

describe('needs "global", and says why', () => {
  const joined = (from) => `SELECT p.id FROM posts p JOIN ${from}`;
  test.each([
    ['SELECT id FROM posts WHERE id NOT IN (SELECT post FROM replies)', 'replies', /NOT IN.*use \[NOT\] EXISTS/],
    [joined('(SELECT * FROM replies ORDER BY id LIMIT 5) r ON r.post = p.id'), 'replies', /LIMIT.*LATERAL/],
    [joined('(SELECT post, rank() OVER (ORDER BY n) FROM replies) r ON post = p.id'), 'replies', /PARTITION BY/],
    [joined('(SELECT DISTINCT ON (n) post FROM replies) r ON post = p.id'), 'replies', /DISTINCT ON.*among its keys/],
    [joined('(SELECT post FROM replies GROUP BY ROLLUP (post)) r ON post = p.id'), 'replies', /plain GROUP BY/],
    [joined('(SELECT size FROM replies GROUP BY 1) r ON r.size::text = p.title'), 'replies', /aggregate/],
    [joined('(replies r FULL JOIN votes v USING (n)) ON v.post = p.id'), 'replies', /FULL JOIN/],
    [joined('replies r ON r.twice = p.id'), 'replies', /"twice" is a generated column/],
    ['SELECT id FROM posts p WHERE EXISTS (SELECT FROM replies WHERE n > 2)', 'replies', /no condition/],
    ['SELECT id, rank() OVER (ORDER BY day) FROM posts', 'posts', /a window/],
    ['SELECT id FROM posts ORDER BY day, id LIMIT 10', 'posts', /LIMIT/],
    [
      `WITH RECURSIVE up AS (SELECT id, post FROM replies UNION SELECT up.id, r.post FROM up JOIN replies r ON r.id = up.post)
       ${joined('up ON up.id = p.id')}`,
      'replies',
      /"recursive: true"/,
    ],
  ])('%s', async (sql, table, reason) => {
    const message = await refusalOf(withQuery(sql));
    expect(message).toMatch(new RegExp(`^m.yaml:2: "query" reads "${table}".*"global: \\[${table}\\]"`));
    expect(message).toMatch(reason);
    const { uses } = await db.plan(withQuery(sql, `id: id\nglobal: [${table}]`));
    expect(uses.filter(({ way }) => way.routes.length === 0).map((use) => use.table.name)).toContain(table);
  });
});

describe('is refused', () => {
  test.each([
    ['a view with no id', 'fields: [title]\ntable: titles', /a view needs "id"/],
    ['a computed id', withQuery('SELECT id + 1 AS id FROM posts'), /does not pass on the key.*template/],
    [
      'an id that may be missing',
      withQuery('SELECT r.id FROM posts p LEFT JOIN replies r ON post = p.id'),
      /outer join/,
    ],
    ['an id that is no key', withQuery('SELECT lang AS id FROM posts'), /not unique/],
    [
      'an id from two tables that nothing links',
      withQuery('SELECT p.id, r.id AS r FROM posts p, replies r', 'id: [id, r]'),
      /global: \[replies\]/,
    ],
    [
      'routing by a related row',
      withQuery('SELECT p.id, n FROM posts p JOIN replies ON post = p.id', 'id: id\nrouting: n'),
      /does not pass on a column of "posts"/,
    ],
    ['two columns of one name', withQuery('SELECT p.id, r.id FROM posts p, replies r'), /Rename one with AS/],
    ['two statements', withQuery('SELECT id FROM posts; SELECT 1'), /one SELECT/],
    ['a write', withQuery('WITH gone AS (DELETE FROM posts RETURNING id) SELECT id FROM gone'), /changes data/],
    ['a lock', withQuery('SELECT id FROM posts FOR UPDATE'), /locks rows/],
    ['a sample', withQuery('SELECT id FROM posts TABLESAMPLE system (5)'), /TABLESAMPLE/],
    ['a mistake', withQuery('SELECT id, titel FROM posts'), /"titel" does not exist.*posts.title/],
    ['the clock', withQuery('SELECT id FROM posts WHERE day::text > current_date::text'), /clock/],
    ['the clock, two views down', 'id: id\ntable: on_fresh', /a view that uses the clock.*recompute/],
    [
      'a materialized view under a view',
      withQuery('SELECT id FROM posts JOIN on_totals ON post = id'),
      /"totals" is a materialized view/,
    ],
    [
      'an unlogged table, though global',
      withQuery('SELECT p.id FROM posts p, scratch', 'id: id\nglobal: [scratch]'),
      /SET LOGGED/,
    ],
    ['a view as global', withQuery('SELECT id FROM posts', 'id: id\nglobal: [sums]'), /List the tables under it/],
    ['a query beside a table', withQuery('SELECT id FROM posts', 'table: posts'), /cannot stand beside/],
    [
      'a column above that is not there',
      'table: posts\nfields: { x: { table: replies, on: post = above.di, pluck: n } }',
      /no column "di"/,
    ],
    [
      'recursion between two tables',
      'table: posts\nfields: { x: { table: replies, join: { id: post }, recursive: true, pluck: n } }',
      /from a table to itself/,
    ],
  ])('%s', async (_, yaml, message) => {
    expect(await refusalOf(yaml)).toMatch(message);
  });

  const joins = Array.from({ length: 260 }, (_, n) => `JOIN votes v${n} ON v${n}.post = p.id`).join(' ');
  const doubled = Array.from({ length: 40 }).reduce((inner) => `(SELECT n + n AS n FROM ${inner}) t`, 'replies');
  test.each([
    ['bytes of SQL', withQuery(`SELECT id, '${'x'.repeat(100_000)}' AS x FROM posts`)],
    ['levels of subqueries', withQuery(`SELECT id, ${'(SELECT '.repeat(70)}1${')'.repeat(70)} AS x FROM posts`)],
    ['levels of nested expressions', withQuery(`SELECT id, 1${' + 1'.repeat(2000)} AS x FROM posts`)],
    ['uses of tables', withQuery(`SELECT p.id FROM posts p ${joins}`)],
    ['uses of tables', 'table: v30\nid: id'],
    ['terms', withQuery(`SELECT id FROM posts JOIN ${doubled} ON n = id`)],
  ])('past the limit of %s', async (limit, yaml) => {
    expect(await refusalOf(yaml)).toMatch(new RegExp(`passes the limit of \\d+ ${limit}`));
  });
});

test('links that read nullable sides are followed case by case, up to a limit for the whole query', async () => {
  const withLinks = (count) => {
    const sides = [0, 1, 2].map((n) => `LEFT JOIN replies r${n} ON r${n}.id = p.id + ${n}`);
    const link = (_, n) => `LEFT JOIN votes v${n} ON v${n}.post = coalesce(r0.n, r1.n, r2.n, p.id)`;
    return withQuery(`SELECT p.id FROM posts p ${[...sides, ...Array.from({ length: count }, link)].join(' ')}`);
  };
  const { uses } = await db.plan(withLinks(2));
  expect(uses.map(({ way }) => way.routes.length)).toEqual([1, 1, 1, 8, 8]);
  expect(await refusalOf(withLinks(20))).toMatch(/"global: \[votes\]"/);
});

test.each([
  ['(SELECT array_agg(n) FROM replies WHERE post = posts.id)', /array_agg\(\) has no ORDER BY/],
  ['(SELECT id FROM replies WHERE post = posts.id ORDER BY n LIMIT 1)', /does not end in a unique key/],
  ['(SELECT n FROM replies WHERE post = posts.id ORDER BY n, id LIMIT 1)', /^$/],
])('two builds that may differ are warned of: %s', async (sql, warning) => {
  const definition = parseDefinition('m.yaml', `table: posts\nfields:\n  x:\n    sql: ${sql}`);
  expect((await compileFully(db.session, definition)).warnings.join()).toMatch(warning);
});

describe('an id template', () => {
  const withId = (template) => `table: posts\nid: { template: '${template}' }\nfields: [title]`;

  test.each([
    ['post_{id}', ['-7'], 'post_-7'],
    ['{{{id}}}.{slug}', ['7', 'a.b\n'], '{7}.a.b\n'],
    ['{slug}_{id}', ['a_1', '-2'], 'a_1_-2'],
  ])('%s spells a key, and is read back', async (template, key, id) => {
    const plan = await db.plan(withId(template));
    expect([documentId(plan, key), keyOfId(plan, id)]).toEqual([id, key]);
  });

  test.each(['{slug}_{lang}', '{id}{slug}', '{slug}-{id}', '{id}1{slug}'])('%s is refused', async (template) => {
    expect(await refusalOf(withId(template))).toMatch(/could give two keys one id/);
  });
});
