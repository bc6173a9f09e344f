import { beforeAll, describe, expect, test } from 'vitest';
import { foundRoots, rootSearches } from '../../indexer/documents/root-search.js';
import { describeSources } from '../../indexer/mapping/plan/describe-sources.js';
import { shapeOf } from '../../indexer/mapping/plan/shape.js';
import { isRoot, sourcesOf } from '../../indexer/mapping/plan/sources.js';
import { anyCrossingSql, crossedKeysSql } from '../../indexer/mapping/sql/clock-sql.js';
import { documentsSql } from '../../indexer/mapping/sql/document-sql.js';
import { keyParameters } from '../../indexer/mapping/sql/key-sql.js';
import { useDatabase } from '../mapping/database.js';
import { SEED, seeded } from '../support/random.js';
import { field, query, SCHEMA, where } from './tables.js';

const database = useDatabase(SCHEMA);
const sql = (text, values?) => database.session.query(text, values);

const sale = (condition) => field(`(SELECT min(price) FROM sales s WHERE s.post_id = posts.id AND ${condition})`);
const joined = (value) => query(`SELECT p.id, ${value} AS value FROM posts p LEFT JOIN sales s ON s.id = p.id`);
const grouped = (rest) => query(`SELECT p.id FROM posts p JOIN sales s ON s.post_id = p.id GROUP BY p.id ${rest}`);

/** Each with whether its search finds nothing but the documents that change. */
const FOLLOWED: [string, boolean?][] = [
  ...[
    'at <= now()',
    'at < current_timestamp',
    'transaction_timestamp() >= at',
    'statement_timestamp() < at',
    'at <= clock_timestamp()',
    'at <= current_timestamp(0)',
    'local <= localtimestamp',
    'local <= now()',
    'at <= localtimestamp',
    `local < now() AT TIME ZONE 'UTC'`,
    'day <= current_date',
    'day < current_date',
    'day > now()::date - 3',
    'at >= current_date',
    `at > now() - interval '2 hours'`,
    `at > now() - interval '1 day'`,
    `at > now() - interval '1 month'`,
    `at < interval '1 month 2 days' + now()`,
    `at > localtimestamp - interval '1 day'`,
    `at >= date_trunc('day', now()) - interval '1 day'`,
    `at >= date_trunc('hour', now(), 'Asia/Kolkata')`,
    `at >= date_bin('3 hours', now(), '2001-01-01Z')`,
    `at + interval '1 day' > now()`,
    `at + interval '1 month' > now()`,
    `local - interval '3 hours' > now()`,
    'day + 2 > current_date',
    'at + ttl > now()',
    'at > now() - ttl',
    `now() - at < interval '1 day'`,
    `now() - at < interval '1 month'`,
    `until - now() > '3 hours'`,
    'current_date - day > 2',
    'now() - at < ttl',
    `date_part('day', now() - at) < 1`,
    'extract(epoch FROM now() - at) < 7200',
    'epoch < extract(epoch FROM now())',
    'epoch * 1000 < (extract(epoch FROM now()) * 1000)::bigint',
    `coalesce(until, 'infinity') > now()`,
    'coalesce(until, now()) >= now()',
    `coalesce(until, now() + interval '1 day') > now()`,
    `state = 'live' AND at <= now()`,
    'at <= (SELECT now())',
    `CASE WHEN meta ->> 'kind' = 'time' THEN (meta ->> 'value')::timestamptz END < now()`,
  ].map((condition): [string, boolean] => [where(condition), true]),
  ...[
    'at <= now() AND (until IS NULL OR until > now())',
    'now() BETWEEN at AND until',
    'now() NOT BETWEEN SYMMETRIC until AND at',
    `at BETWEEN now() - interval '1 day' AND now()`,
    'day = current_date',
    'day IS DISTINCT FROM current_date',
    'day IN (current_date, current_date + 2)',
    'at::date = current_date',
    `date_trunc('month', at) = date_trunc('month', now())`,
    'during @> now()',
    'current_date <@ days',
    'slots @> now()',
    'tstzrange(at, until) @> now()',
    'now() < ALL (dates)',
    'current_date = ANY (dates::date[])',
    'day = ANY (ARRAY[current_date, current_date + 2])',
    'current_date IN (SELECT starts::date FROM sales s WHERE s.post_id = posts.id)',
    'now() > ALL (SELECT ends FROM sales s WHERE s.post_id = posts.id)',
    `at <@ tstzrange(now() - interval '1 day', now())`,
    `daterange(day, day + 2, '(]') @> current_date`,
    'greatest(at, until) < now()',
    `CASE WHEN state = 'live' THEN at WHEN until < now() THEN local END < now()`,
    `now() > '2031-03-30 12:00Z'`,
    'EXISTS (SELECT FROM unnest(dates) d WHERE d > now())',
    'NOT EXISTS (SELECT FROM running r WHERE r.post_id = posts.id)',
    'id IN (SELECT post_id FROM dated WHERE at > now())',
    '(SELECT max(ends) FROM sales s WHERE s.post_id = posts.id) > now()',
    `(SELECT ends FROM sales s WHERE s.post_id = posts.id ORDER BY id LIMIT 1) + interval '1 hour' > now()`,
  ].map((condition): [string] => [where(condition)]),
  [sale('s.during @> now()')],
  [sale(`s.starts + posts.ttl > now()`)],
  [field('(SELECT count(*) FILTER (WHERE ends > now()) FROM sales s WHERE s.post_id = posts.id)')],
  [
    field(
      '(SELECT count(*) FROM sales s WHERE s.post_id = posts.id AND ends > now() OR s.id = posts.id AND starts < now())',
    ),
  ],
  [field(`CASE WHEN at > now() THEN 'soon' WHEN until < now() THEN 'over' END`)],
  [field('(SELECT posts.local < now() AT TIME ZONE zone FROM plans WHERE id = posts.plan_id)')],
  [joined('tstzrange(s.starts, s.ends) @> now()')],
  [joined('coalesce(s.ends, p.until) > now()')],
  [joined(`CASE WHEN s.price > 5 THEN s.ends ELSE '2031-03-30 12:00Z' END > now()`)],
  [grouped('HAVING max(s.ends) > now() AND min(s.starts) FILTER (WHERE s.price > 3) < now()')],
  [query('SELECT p.id, s.price FROM posts p LEFT JOIN sales s ON s.id = p.id AND s.ends > now()')],
  [query('SELECT p.id FROM posts p JOIN plans l ON l.id = p.plan_id WHERE l.grace + p.at > now()'), true],
  [
    query(
      `SELECT p.id, s.price FROM posts p JOIN (SELECT post_id, price, starts, lead(starts) OVER (PARTITION BY post_id ORDER BY starts, id) AS next FROM sales) s ON s.post_id = p.id AND s.price = 3 AND now() < next AND s.starts = (SELECT min(starts) FROM sales WHERE post_id = p.id)`,
    ),
  ],
  [`global: [sales]\n${field('(SELECT count(*) FROM sales WHERE ends > now())')}`],
  [
    'table: posts\nfields:\n  above: { table: posts, join: { price: id }, recursive: true, where: at < now(), pluck: id }\n',
  ],
  [query(`WITH t AS (SELECT now() - interval '1 day' AS cut) SELECT id FROM posts, t WHERE at > cut`), true],
  ['table: flagged\nid: id\n'],
  ['table: posts\nfields:\n  sales: { table: sales, join: { id: post_id }, where: ends > now(), pluck: id }\n'],
  ['table: posts\nfields:\n  sales: { table: sales, on: post_id = above.id AND now() < above.until, pluck: id }\n'],
  ['table: posts\nfields:\n  sales: { table: sales, join: { id: post_id }, aggregate: bool_or(ends > now()) }\n'],
  [
    'table: posts\nfields:\n  sales: { table: sales, join: { id: post_id }, orderBy: ends > now(), first: true, pluck: id }\n',
  ],
];

const HOUR = 3_600_000;
/** In Berlin, the first is the change to summer time, on the day before a month's 31st, and the second is the change back. */
const CHANGES = [Date.parse('2031-03-30T01:00Z'), Date.parse('2031-10-26T01:00Z')];
const POSTS = 400;
const IDS = Array.from({ length: POSTS }, (_, at) => String(at + 1));
const ROUNDS = Number(process.env.QUERIES ?? 4);

describe(`a search finds every document that a span of time alters (SEED=${SEED})`, () => {
  beforeAll(async () => {
    // The documents are built with a clock that the test sets, in the place of the server's.
    await sql(`
      CREATE SCHEMA mock;
      CREATE FUNCTION mock.present() RETURNS timestamptz STABLE LANGUAGE sql AS $$SELECT current_setting('mock.now')::timestamptz$$;
      SELECT setseed(${SEED / 2 ** 31});
      CREATE FUNCTION some_time() RETURNS timestamptz LANGUAGE sql AS $$
        SELECT (ARRAY['2031-03-30 01:00Z', '2031-10-26 01:00Z']::timestamptz[])[1 + (random() < 0.3)::int]
          + (ARRAY[0, 0, 0, -24, 24, -30 * 24, 32 * 24])[ceil(random() * 7)] * interval '1 hour'
          + round((random() - 0.5) * (ARRAY[16, 200])[ceil(random() * 2)]) * interval '20 minutes' $$;
      INSERT INTO plans VALUES (0, '1 hour', 'Europe/Berlin'), (1, '1 day', 'UTC'), (2, '1 month', 'Asia/Tokyo');
      INSERT INTO posts (id, plan_id, state, ttl, dates, at, local, day, epoch, meta)
        SELECT n, n % 3, (ARRAY['live', 'draft'])[1 + n % 2], (ARRAY['1 hour', '1 day', '1 month']::interval[])[1 + n / 3 % 3],
          ARRAY[some_time(), some_time()], some_time(), some_time(), some_time(), extract(epoch FROM some_time()),
          CASE WHEN n % 4 = 0 THEN '{"value": "never"}' ELSE jsonb_build_object('kind', 'time', 'value', some_time()) END
        FROM generate_series(1, ${POSTS}) n;
      UPDATE posts SET price = id / 2;
      UPDATE posts SET until = at + id % 7 * interval '40 minutes' WHERE id % 5 > 0;
      UPDATE posts SET during = tstzrange(at, until), days = daterange(day, day + id % 3),
        slots = tstzmultirange(tstzrange(at, until), tstzrange(dates[1], dates[1] + '1 hour'));
      INSERT INTO sales SELECT n * 2, ceil(random() * ${POSTS}), NULL, n % 10, some_time() FROM generate_series(1, ${POSTS}) n;
      UPDATE sales SET ends = starts + id % 9 * interval '20 minutes';
      UPDATE sales SET during = tstzrange(starts, ends, '[]');
      CREATE INDEX ON sales (post_id); ANALYZE`);
    for (const view of ['running', 'flagged', 'dated']) {
      const [{ text }] = await sql(`SELECT pg_get_viewdef('${view}') AS text`);
      await sql(`CREATE VIEW mock.${view} AS ${mocked(text)}`);
    }
  });

  function mocked(text) {
    return text
      .replace(/\bcurrent_timestamp\(0\)/gi, 'now()::timestamptz(0)')
      .replace(/\b(current_timestamp\b|(transaction|statement|clock)_timestamp\(\))/gi, 'now()')
      .replace(/\bcurrent_date\b/gi, 'now()::date')
      .replace(/\blocaltimestamp\b/gi, 'now()::timestamp')
      .replace(/\bnow\(\)/g, 'mock.present()')
      .replace(/FROM (?:"public"\.)?("?(running|flagged|dated)"?)/g, 'FROM mock.$1');
  }

  async function documentsAt(plan, time) {
    await sql(`SELECT set_config('mock.now', $1, false)`, [new Date(time).toISOString()]);
    return new Map((await sql(mocked(documentsSql(plan)), [IDS])).map(({ k0, json }) => [k0, json]));
  }

  async function foundIn(plan, span) {
    const found = new Set();
    for (const crossing of plan.clock.crossings) {
      const keys = (await sql(crossedKeysSql(plan, crossing), span)).map(Object.values);
      if (keys.length > 0 && crossing.source === undefined) return new Set(IDS);
      if (keys.length === 0) continue;
      const [search] = isRoot(sourcesOf(plan)[crossing.source]) ? [] : rootSearches(plan, crossing.source);
      const roots = search
        ? (await sql(search.sql(Infinity), keyParameters(keys, search.parameters))).map(Object.values)
        : keys;
      for (const [id] of foundRoots(plan, roots).changed) found.add(id);
    }
    return found;
  }

  test.each(FOLLOWED.map(([yaml, isExact]) => [yaml.trim().split('\n').at(-1).trim(), yaml, isExact]))(
    '%s',
    async (_, yaml, isExact) => {
      const random = seeded(SEED);
      const plan = await database.plan(`${yaml}timeZone: Europe/Berlin`);
      expect(plan.clock.unfollowed).toBeUndefined();
      const around = (change, before, after) => [change - before * HOUR, change + after * HOUR];
      // Nothing goes back in it, so its two ends show all that it alters.
      const plain = around(CHANGES[0], 2, -1);
      const spans = [
        // In the first three, the local time or the time a month before goes back.
        around(CHANGES[1], 0.5, 0.5),
        around(CHANGES[0], -11, 35),
        around(CHANGES[0] + 23 * HOUR, 0.25, 1.5),
        around(CHANGES[0], 0, 1 / 3),
        around(CHANGES[0], 40 * 24, 40 * 24),
        plain,
        around(CHANGES[0] + 45 * HOUR, 1, 1),
        ...Array.from({ length: ROUNDS }, () => {
          const from = random.pick(CHANGES) + ((random.upTo(200) - 100) * HOUR) / 3 + random.pick([0, 7000]);
          return [from, from + (random.pick([1, 3, 9, 80]) * HOUR) / 3];
        }),
      ];
      let changed = 0;
      await database.session.useZone('Europe/Berlin');
      try {
        for (const [from, to] of spans) {
          const midnight = Date.parse('2031-03-30T22:00Z');
          const edges = [...CHANGES, CHANGES[0] + 24 * HOUR, midnight].flatMap((edge) => [edge - 1, edge]);
          const times = [from, to, (from + to) / 2, ...edges.filter((edge) => edge > from && edge < to)];
          const states = [];
          for (const time of times) states.push(await documentsAt(plan, time));
          const altered = IDS.filter((id) => states.some((state) => state.get(id) !== states[0].get(id)));
          const span = [from * 1000, to * 1000];
          const found = await foundIn(plan, span);
          const label = `from ${new Date(from).toISOString()} to ${new Date(to).toISOString()}`;
          expect(
            altered.filter((id) => !found.has(id)),
            label,
          ).toEqual([]);
          if (isExact && from === plain[0]) expect([...found].sort(), label).toEqual(altered.sort());
          const [{ crosses }] = await sql(anyCrossingSql(plan, plan.clock.crossings), span);
          if (altered.length > 0) expect(crosses, label).toBe(true);
          changed += altered.length;
        }
        expect(await sql(anyCrossingSql(plan, plan.clock.crossings), [1.5e15, 1.5e15 + 1e6])).toEqual([
          { crosses: false },
        ]);
      } finally {
        await database.session.useZone();
      }
      expect(changed).toBeGreaterThan(0);
    },
  );
});

describe('any other use needs "recompute"', () => {
  test.each([
    [field('now() - at'), 'content'],
    [field('current_date'), 'content'],
    [field('age(at)'), 'content'],
    [field('is_past(at)'), 'content'],
    [field('price * exp(-extract(epoch FROM now() - at) / 86400)'), 'content'],
    [field('(SELECT count(*) FROM sales s WHERE s.post_id = posts.id AND is_past(ends))'), 'content'],
    [query('SELECT id, now() - at AS age FROM posts WHERE at < now()'), 'content'],
    [
      query('SELECT p.id, sum(now() - ends) AS ages FROM posts p JOIN sales s ON s.post_id = p.id GROUP BY p.id'),
      'content',
    ],
    [query('WITH t AS (SELECT now() AS cut) SELECT id, cut FROM posts, t WHERE at > cut'), 'ids'],
    [query('WITH t AS (SELECT now() AS cut) SELECT id, to_json(t)::text AS j FROM posts, t WHERE at > cut'), 'ids'],
    [joined('or_else(s.ends) > now()'), 'content'],
    [joined('row_number() OVER (PARTITION BY p.id ORDER BY greatest(s.ends, now()))'), 'content'],
    [grouped('HAVING max(s.ends) + max(s.ends - s.starts) > now()'), 'ids'],
    [query(`SELECT id FROM (SELECT id, now() - at AS age FROM posts) p WHERE age < '1 day'`), 'ids'],
    [where('is_past(at)'), 'ids'],
    [where('at > ANY (dates || now())'), 'ids'],
    [where('day IN (SELECT generate_series(current_date, now(), ttl))'), 'ids'],
    [where('during <@ tstzrange(now(), NULL)'), 'ids'],
    [where('tstzrange(at, until) @> tstzrange(current_date, now())'), 'ids'],
    ['id: [id, today]\nquery: SELECT id, current_date AS today FROM posts\n', 'ids'],
    ['id: [id, d]\nquery: SELECT id, d, now() - d AS age FROM posts, unnest(dates) d\n', 'content'],
    ['id: state\nquery: SELECT state, avg(now() - at) AS age FROM posts GROUP BY state\n', 'content'],
    [where('extract(hour FROM now()) BETWEEN 9 AND 17'), 'ids'],
    [where('local::time < localtime'), 'ids'],
    [where('local::time < now()::time'), 'ids'],
    [where('title < now()::text'), 'ids'],
    [where('extract(day FROM now()) < price'), 'ids'],
    [where('day <= today()'), 'ids'],
    [where('epoch < extract(epoch FROM now()) * -1'), 'ids'],
    [where(`now() > date_trunc('day', now()) + interval '9 hours'`), 'ids'],
    [where('EXISTS (SELECT FROM sales s WHERE s.post_id = posts.id AND is_past(ends))'), 'ids'],
  ])('%j', async (yaml, unfollowed) => {
    await expect(database.plan(yaml)).rejects.toThrow(/^m\.yaml:\d: "(sql|where|query)" .*clock.*Add "recompute: 1h"/);
    expect((await database.plan(`${yaml}recompute: 1h`)).clock.unfollowed).toBe(unfollowed);
  });

  test.each([`at < 'now'`, `day = 'today'`, 'title = current_user', 'random() < 0.5'])(
    'which is no cure for %s',
    (condition) =>
      expect(database.plan(`${where(condition)}recompute: 1h`)).rejects.toThrow(
        /Write now\(\) or current_date|Index the column/,
      ),
  );

  test.each(['60', '0s', '0.5s', '1 month', '-1h'])('and %s is no interval for it', (text) =>
    expect(database.plan(`${where('true')}recompute: ${text}`)).rejects.toThrow(
      /m\.yaml:5: "recompute" takes whole seconds/,
    ),
  );

  test('also where a function that reads it passes for immutable under another', async () => {
    expect((await database.plan(`${where('is_due(day)')}recompute: 1h`)).clock.unfollowed).toBe('ids');
  });

  test('whose interval is no reason to rebuild', async () => {
    const [hourly, daily] = [
      await database.plan(`${field('age(at)')}recompute: 1h`),
      await database.plan(`${field('age(at)')}recompute: 1d`),
    ];
    expect(shapeOf(hourly)).toBe(shapeOf(daily));
  });
});

test('no way reads the clock, in a view or a function either', async () => {
  for (const yaml of [
    ...FOLLOWED.map(([one]) => one).filter((one) => /sales|running/.test(one) && !one.includes('global')),
    `${sale('is_past(ends)')}recompute: 1h`,
    field(
      '(SELECT count(*) FROM plans l WHERE l.id = posts.plan_id AND EXISTS (SELECT FROM running r WHERE r.plan_id = l.id))',
    ),
  ]) {
    const { uses } = await database.plan(yaml);
    expect(uses.length).toBeGreaterThan(0);
    for (const { way } of uses) expect(JSON.stringify(way.routes), yaml).toMatch(/^(?!.*(now\(|running|is_past))\[\{/);
  }
});

test('preview names the values that the clock passes', async () => {
  const lines = describeSources(await database.plan(`${sale('s.during @> now()')}where: at <= now()`));
  expect(lines.filter((line) => /^\S|clock/.test(line))).toEqual([
    'posts',
    '  clock: when it passes posts.at',
    'sales as s',
    '  clock: when it passes s.during',
  ]);
});

test('a mapping without the clock has no part for it, and its joins need no ways', async () => {
  expect(await database.plan(where('at < until'))).toEqual(expect.not.objectContaining({ clock: expect.anything() }));
  expect((await database.plan(where('at < until'))).uses).toBeUndefined();
});
