import { expect, test } from 'vitest';
import { useDatabase } from '../mapping/database.js';
import { mappingOf, SCHEMA, TABLES } from './tables.js';
import { expectAllFound } from './ways.js';

const database = useDatabase(`${SCHEMA};
  CREATE VIEW levels AS SELECT x, level FROM a UNION ALL SELECT x, 'high' FROM b;
  CREATE FUNCTION weight_of(n anyelement) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN weight(n); END';
  CREATE FUNCTION rates() RETURNS bigint IMMUTABLE LANGUAGE sql AS 'SELECT sum(y) FROM b'`);

const ROWS = `${TABLES.map((table) => `DELETE FROM ${table}`).join('; ')};
  INSERT INTO roots (id, x, kind, name, word, part) VALUES (1, 1, 'a', 'Admin', 'a', 0.1);
  INSERT INTO keyless (id, x, y, code, part, data, ids, ref) VALUES (1, 1, 1, 1, 0.1, '{"a": {"id": 1}}', '{1}', '1')`;
const CHANGE = `INSERT INTO b (id, x, kind, ref, name, word, amount, code) VALUES (1, 1, 'B', '1', 'Admin', 'B', 0.1, 1)`;

/** A condition that reads no row is never a part of a way. */
const or = (condition) => `(${condition} OR u.x = 0)`;
const counted = (from) => `SELECT r.id, (SELECT count(*) FROM ${from}) AS n FROM roots r`;
const union = (left, right, condition) =>
  counted(`(SELECT x, ${left} AS v FROM a UNION ALL SELECT x, ${right} FROM b) u WHERE u.x = r.id AND ${condition}`);
const column = (value, condition) => counted(`(SELECT x, ${value} AS v FROM b) u WHERE u.x = r.id AND ${condition}`);

async function expectFollowed(query, { rest = '', before = '', change = CHANGE } = {}) {
  const plan = await database.plan(`${rest}\n${mappingOf(query)}`);
  expect(await expectAllFound(database, plan, query, `${ROWS}; ${before}`, [change])).toBe(1);
}

test.each(
  Object.entries({
    'a literal beside an enum': `SELECT r.id, count(u.x) FROM roots r
      LEFT JOIN (SELECT x, level, y FROM a UNION ALL SELECT x, 'high', y FROM b) u
      ON u.x = r.id AND (u.level >= 'medium' OR u.y = 1) GROUP BY r.id`,
    'the same in a view': counted(`levels u WHERE u.x = r.id AND ${or(`u.level >= 'medium'`)}`),
    'the same in the first of three branches': counted(`(SELECT x, 'high' AS v FROM b UNION SELECT x, level FROM a
      UNION ALL SELECT x, NULL FROM a) u WHERE u.x = r.id AND ${or(`v >= 'medium'`)}`),
    'the same before TABLE': `WITH w AS (SELECT x, level FROM a) ${counted(`(SELECT x, 'high' AS v FROM b UNION ALL TABLE w) u
      WHERE u.x = r.id AND ${or(`v >= 'medium'`)}`)}`,
    'a literal in a WITH, beside citext': `WITH p AS (SELECT 'admin' AS skip) ${counted('b, p WHERE b.x = r.id AND b.name <> p.skip')}`,
    'a literal in a scalar subquery': counted(`b WHERE b.x = r.id AND b.name <> (SELECT 'admin')`),
    'a literal beside citext in a UNION': union('name', `'A'`, or(`v = 'a'`)),
    'a NULL beside a real': union('part', 'NULL', 'coalesce(v, 0.1) = r.part'),
    'a ROW with a NULL': column('ROW(x, y)', 'v = ROW(r.x, r.y)'),
    'a ROW in a list': column('ROW(x, y)', 'v IN (ROW(r.x, r.y), ROW(0, 0))'),
    'a ROW in a ROW': counted('b WHERE (b.x, (b.x, b.y)) = (r.id, (r.x, r.y))'),
    'numeric beside real': union('part', 'amount', 'v = r.part'),
    'numeric beside real in USING': counted(`(SELECT x, amount AS part FROM b) u LEFT JOIN keyless USING (part)
      WHERE u.x = r.id AND part = r.part`),
    'integer beside bigint': union('big', 'x', 'v << 32 > 1'),
    'two collations': union('label::text', 'kind', `v > 'a'`),
    'a literal beside a collation': union('label::text', `'B'`, or(`v > 'a'`)),
    'a COLLATE that gives way outside': column('kind COLLATE "und-x-icu"', `v < r.kind COLLATE "C"`),
    'a function that is overloaded on a domain': counted('b WHERE b.x = r.id AND weight(b.code) = 5'),
    'one that is called for any type': counted('b WHERE b.x = r.id AND weight_of(b.code) = 5'),
    'a domain beside its base type': union('x', 'code', 'weight(v) = 1'),
    'the max of a domain': counted(
      'b WHERE b.x = r.id AND b.x = weight((SELECT max(code) FROM keyless WHERE x = r.id))',
    ),
  }),
)('a value keeps its type and collation: %s', (_, query) => expectFollowed(query));

/** `left` is a value of the changed row, and `right` an equal one of another table's. */
const merged = (left, join, right, condition) =>
  counted(`(SELECT x, ${left} AS v FROM b) u ${join} (SELECT ${right} AS v FROM keyless) k
    ${join.startsWith('NATURAL') ? '' : 'USING (v)'} WHERE u.x = r.id AND ${condition}`);
const EQUAL = `UPDATE keyless SET big = 1, amount = 0.100, kind = 'B', label = 'B', name = 'Admin'`;

test.each([
  ...['JOIN', 'LEFT JOIN', 'NATURAL JOIN'].map((join) => ['x', join, 'big', 'v << 32 > 1']),
  ['x::bigint', 'RIGHT JOIN', 'x', 'v << 32 > 1'],
  ['x::int2', 'JOIN (SELECT 1 AS v) one USING (v) JOIN', 'big', 'v << 32 > 1'],
  ['code', 'JOIN', 'x', 'weight(v) = 1 AND weight(r.code) IS NULL'],
  ['code', 'LEFT JOIN', 'x', 'weight(v) = 1'],
  ['code', 'JOIN', 'code', 'weight(v) = 5'],
  ['kind::varchar(5)', 'JOIN', 'label::varchar', `v > 'a'`],
  ['kind', 'JOIN', 'label', `v < 'a'`],
  ['amount::numeric(5, 1)', 'JOIN', 'amount', 'scale(v) = 3'],
  ['amount', 'LEFT JOIN', 'part', 'v = r.part'],
  ['name', 'LEFT JOIN', 'name::text', `v <> 'admin'`],
])('the column that USING makes of two keeps its type and collation: %s %s %s', (...parts) =>
  expectFollowed(merged(...parts), { before: EQUAL }),
);

test('so it does in a view, and beside a join that merges the same name otherwise', async () => {
  const wide = '(SELECT big AS x FROM keyless) k';
  await database.session.query(`CREATE VIEW widened AS SELECT x FROM b JOIN ${wide} USING (x)`);
  await expectFollowed(counted('widened WHERE x = r.id AND x << 32 > 1'), { before: EQUAL });
  const both = `b JOIN ${wide} USING (x) WHERE x = r.id AND x << 32 > 1
    AND NOT EXISTS (SELECT FROM a JOIN keyless k USING (x) WHERE x = r.id)`;
  await expectFollowed(counted(both), { before: EQUAL });
});

test('such a column is not cast in a link, where that would hide an index', async () => {
  const plan = await database.plan(mappingOf(merged('x', 'JOIN', 'big', 'v < r.y')));
  expect(plan.uses[0].way.routes[0].conditions).toContain('"#b"."x" < "#r"."y"');
});

const overNullable = (link) => `SELECT r.id, b.x FROM roots r LEFT JOIN keyless l ON l.x = r.id LEFT JOIN b ON ${link}`;

test.each([
  overNullable(`b.ref = l.data #>> '{a,id}'`),
  overNullable(`b.ref = jsonb_extract_path_text(l.data, 'a', 'id')`),
  overNullable(`b.ref = l.ref || ''`),
  counted('b WHERE (b.x, b.id) = (SELECT x, y FROM keyless WHERE id = r.id)'),
  counted('b WHERE b.x = r.id AND (b.x, b.id) <= (SELECT x, y FROM keyless WHERE id = r.id)'),
  counted('b, (SELECT (SELECT ids FROM keyless WHERE id = r.id) AS ks) s WHERE b.id = ANY(s.ks)'),
  counted('b, (SELECT (SELECT array_agg(y) FROM keyless WHERE id = r.id) AS ks) s WHERE b.id = ANY(s.ks)'),
])('is followed with no "global": %s', (query) => expectFollowed(query));

const UPDATE = { before: CHANGE, change: 'UPDATE b SET y = 7' };

test('a global table that a function reads, and that the SQL only counts, is followed in all its columns', () =>
  expectFollowed('SELECT id, rates(), (SELECT count(*) FROM b) FROM roots', { ...UPDATE, rest: 'global: [b]' }));

test.each([
  '(SELECT to_jsonb(w) FROM (keyless JOIN b USING (x)) w WHERE w.x = r.id)',
  '(SELECT to_jsonb(w) FROM (b JOIN unnest(ARRAY[1]) n ON true) w WHERE w.x = r.id)',
  '(SELECT w.to_jsonb FROM (b JOIN unnest(ARRAY[1]) n ON true) w WHERE w.x = r.id)',
])("the whole row of a join's alias reads all its columns, though another use does too: %s", (value) =>
  expectFollowed(
    `SELECT r.id, ${value} AS w, (SELECT to_jsonb(b) FROM b WHERE b.id = r.id + 5) AS other FROM roots r`,
    UPDATE,
  ),
);
