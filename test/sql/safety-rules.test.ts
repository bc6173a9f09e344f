import { expect, test } from 'vitest';
import { useDatabase } from '../mapping/database.js';
import { mappingOf, SCHEMA, TABLES } from './tables.js';
import { expectAllFound, planOf } from './ways.js';

// For each rule that keeps a way sound, a change that is lost without it. A short run of random queries may meet none.
const database = useDatabase(`${SCHEMA};
  CREATE FUNCTION max(a bigint, b int) RETURNS bigint IMMUTABLE RETURN greatest(a, b)`);

const EMPTY = TABLES.map((table) => `DELETE FROM ${table}`).join('; ');
const ROOTS = `INSERT INTO roots (id, x, ref) VALUES (1, 1, '1.0'), (2, 2, NULL)`;
/** A row that belongs to root 2 pushes one of root 1 from the first place. */
const DISPLACED = { rows: 'INSERT INTO a VALUES (2, 1, 1)', change: 'INSERT INTO a VALUES (1, 2, 1)' };

test.each(
  [
    {
      rule: 'the ON of an outer join restricts its nullable side alone',
      query: `SELECT r.id, count(*) FROM roots r JOIN a ON a.x = r.id LEFT JOIN b ON b.x = a.id AND a.y = 1 GROUP BY r.id`,
      change: 'INSERT INTO a VALUES (1, 1, 2)',
    },
    {
      rule: 'a condition above a nullable side counts only if it fails for a row of NULLs',
      query: 'SELECT r.id FROM roots r LEFT JOIN a ON a.x = r.id WHERE a.y IS NULL',
      change: 'INSERT INTO a VALUES (1, 1, 2)',
    },
    {
      rule: 'a link that reads a nullable side is followed with its row and without',
      query: 'SELECT r.id, b.y FROM roots r LEFT JOIN a ON a.id = r.id JOIN b ON b.id = coalesce(a.y, r.x)',
      rows: 'INSERT INTO a VALUES (1, 1, 2)',
      change: 'INSERT INTO b VALUES (2, 1, 1)',
    },
    {
      rule: 'no condition passes through a LIMIT',
      query: 'SELECT r.id FROM roots r JOIN (SELECT x FROM a ORDER BY id LIMIT 1) t ON t.x = r.id',
      ...DISPLACED,
    },
    {
      rule: 'a condition passes through a window only by its keys',
      query:
        'SELECT r.id, n FROM roots r JOIN (SELECT x, rank() OVER (PARTITION BY y ORDER BY id) AS n FROM a) t ON t.x = r.id',
      ...DISPLACED,
    },
    {
      rule: 'a window counts also to the left of IN',
      query: 'SELECT r.id, rank() OVER (ORDER BY x) IN (SELECT 1) AS is_first FROM roots r',
      change: 'INSERT INTO roots VALUES (3, 0)',
    },
    {
      rule: 'a window counts also in a function that shares its name with an aggregate',
      query:
        'SELECT r.id, n FROM roots r JOIN (SELECT x, max(rank() OVER (ORDER BY id), 1) AS n FROM a) t ON t.x = r.id',
      ...DISPLACED,
    },
    {
      rule: 'a condition passes through DISTINCT ON only by its keys',
      query: 'SELECT r.id FROM roots r JOIN (SELECT DISTINCT ON (y) x FROM a ORDER BY y, id) t ON t.x = r.id',
      ...DISPLACED,
    },
    {
      rule: "a subquery in an outer SELECT's aggregate does not depend on the inner one's rows",
      query: `SELECT r.id, (SELECT count(*) + sum((SELECT count(*) FROM b WHERE b.x = r.id)) FROM a WHERE a.x = r.id AND r.x > 1)
              FROM roots r GROUP BY r.id`,
      change: 'INSERT INTO b VALUES (1, 1, 1)',
    },
    {
      rule: 'IN gives no equality under NOT',
      query: 'SELECT r.id FROM roots r WHERE r.x > 1 OR NOT (r.x IN (SELECT y FROM a))',
      change: 'INSERT INTO a VALUES (1, 1, NULL)',
    },
    {
      rule: 'IN gives no equality as a value',
      query: 'SELECT r.id, CASE false WHEN r.x IN (SELECT y FROM a) THEN 1 END AS n FROM roots r',
      change: 'INSERT INTO a VALUES (1, 1, NULL)',
    },
    {
      rule: 'IN does not compare a key that ignores case with a text that does not',
      query: `SELECT r.id FROM roots r, (SELECT DISTINCT ON (1) ref::citext AS login FROM a ORDER BY 1, id) t
              WHERE login IN (SELECT r.ref)`,
      rows: `UPDATE roots SET ref = 'fern' WHERE id = 1; INSERT INTO a (id, ref) VALUES (2, 'fern')`,
      change: `INSERT INTO a (id, ref) VALUES (1, 'Fern')`,
    },
    {
      rule: 'a way reads only earlier uses',
      query: 'SELECT r.id FROM roots r JOIN a ON a.x = r.id JOIN b ON b.x = r.id AND a.y <= b.y',
      rows: 'INSERT INTO a VALUES (1, 1, 1); INSERT INTO b VALUES (1, 1, 1)',
      change: 'DELETE FROM a; DELETE FROM b',
    },
  ].map((one) => [one.rule, one]),
)('%s', async (_, { query, rows = '', change }) => {
  const plan = await planOf(database, query);
  expect(await expectAllFound(database, plan, query, `${EMPTY}; ${ROOTS}; ${rows}`, [change])).toBeGreaterThan(0);
});

// The first row of a group speaks for it, so a new row with 1.00 changes the document that the old row's 1.0 leads to.
const SCALED = 'SELECT DISTINCT ON (1) round(x, y) AS n FROM a ORDER BY 1, id';

test.each([
  `(${SCALED}) t WHERE n::text = r.ref`,
  `(${SCALED}) t WHERE n::text IN (SELECT r.ref)`,
  `(${SCALED}) t, LATERAL (SELECT n::text AS shown) l WHERE shown = r.ref`,
  `(${SCALED}) t WHERE (SELECT n::text) = r.ref`,
  `(${SCALED}) t, unnest(ARRAY[n::text]) shown WHERE shown = r.ref`,
  `(SELECT n::text AS shown FROM (${SCALED}) s) t WHERE shown = r.ref`,
  `(SELECT round(x, y)::text AS shown FROM (SELECT * FROM a ORDER BY id) s GROUP BY round(x, y)) t WHERE shown = r.ref`,
  `(SELECT DISTINCT ON (1) data FROM a ORDER BY 1, id) t WHERE t.data->>'n' = r.ref`,
  `(SELECT DISTINCT ON (1) ARRAY[ref::numeric] AS list FROM a ORDER BY 1, id) t WHERE list[1]::text = r.ref`,
  `(SELECT DISTINCT ON (1) n FROM a, unnest(ARRAY[ref::numeric]) n ORDER BY 1, id) t WHERE n::text = r.ref`,
  `(SELECT DISTINCT ON (1) n FROM a, LATERAL (VALUES (ref::numeric)) v(n) ORDER BY 1, id) t WHERE n::text = r.ref`,
])('values that are equal and yet differ are compared only with =, in %s', async (from) => {
  const query = `SELECT r.id FROM roots r, ${from}`;
  const insert = (id, n) => `INSERT INTO a (id, x, y, data, ref) VALUES (${id}, 1, scale(${n}), '{"n": ${n}}', '${n}')`;
  const rows = `${EMPTY}; ${ROOTS}; ${insert(2, '1.0')}`;
  expect(await expectAllFound(database, await planOf(database, query), query, rows, [insert(1, '1.00')])).toBe(1);
});

test.each([
  `(SELECT round(y) AS n, count(*) FROM a GROUP BY 1) t WHERE n = r.id`,
  `(SELECT data->>'sku' AS sku, count(*) FROM a GROUP BY 1) t WHERE sku::int = r.id`,
  `(SELECT DISTINCT e FROM a, jsonb_array_elements_text(data) e) t WHERE e::int = r.id`,
  `(SELECT id, data, count(*) FROM a GROUP BY id) t WHERE (t.data->>'id')::int = r.id`,
])('while %s needs no "global"', async (from) => {
  const { uses } = await database.plan(mappingOf(`SELECT r.id FROM roots r, ${from}`));
  expect(uses.map(({ way }) => way.routes.length)).toEqual([1]);
});
