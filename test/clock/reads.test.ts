import { expect, test } from 'vitest';
import { crossedKeysSql } from '../../indexer/mapping/sql/clock-sql.js';
import { passesMultiple, readClock } from '../../indexer/ticks/periods.js';
import { doctorOn, workOf } from '../cost/planned.js';
import { useDatabase } from '../mapping/database.js';

const database = useDatabase(`
  CREATE TABLE posts AS SELECT n AS id, at, tstzrange(at, at + '1 day') AS during, tstzrange(at, at + '1 day') AS open, at AS bare, interval '1 day' AS ttl
    FROM generate_series(1, 20000) n, LATERAL (SELECT timestamptz '2031-01-01Z' + n * interval '1 minute') moments(at);
  ALTER TABLE posts ADD PRIMARY KEY (id);
  CREATE INDEX ON posts (at); CREATE INDEX ON posts USING gist (during);
  CREATE INDEX ON posts (lower(open)); CREATE INDEX ON posts (upper(open));
  ANALYZE`);

const planOf = (condition) => database.plan(`table: posts\nfields: [id]\nwhere: ${condition}`);
const SPAN = ['2031-01-05T00:00:30Z', '2031-01-05T00:10:30Z'].map((time) => 1000 * Date.parse(time));

test.each([
  'at <= now()',
  `at > now() - interval '2 days'`,
  `at + interval '2 days' > now()`,
  `now() - at < interval '2 days'`,
  `coalesce(at, 'infinity') > now()`,
  'during @> now()',
  'open @> now()',
])('a search for the ten rows that cross reads ten: %s', async (condition) => {
  const plan = await planOf(condition);
  expect(plan.clock.crossings.length).toBeGreaterThan(0);
  for (const crossing of plan.clock.crossings) {
    // `workOf` gives each parameter as a list.
    const sql = crossedKeysSql(plan, crossing).replace(/\$([12])::int8/g, '($$$1::int8[])[1]');
    expect(await workOf(database, sql, SPAN)).toEqual({ rows: 10, read: 10 });
  }
  expect(await doctorOn(database, plan)).toEqual([]);
});

test('doctor names the index that a tick lacks, and is content once it is there', async () => {
  const plan = await planOf(`bare + interval '1 day' > now()`);
  const [warning, ...more] = await doctorOn(database, plan);
  expect([warning, more]).toEqual([
    expect.stringMatching(/reads all of "posts" each time .* clock\. Run: CREATE INDEX/),
    [],
  ]);
  await database.session.query(warning.split('Run: ')[1]);
  expect(await doctorOn(database, plan)).toEqual([]);
  expect(await doctorOn(database, await planOf('at + ttl > now()'))).toEqual([
    expect.stringMatching(/store it in a column/),
  ]);
});

test.each([
  ['UTC', 3600, '2031-01-01T09:59:59Z', '2031-01-01T10:00:00Z', true],
  ['UTC', 3600, '2031-01-01T10:00:00Z', '2031-01-01T10:59:59Z', false],
  ['Asia/Kolkata', 3600, '2031-01-01T09:59:59Z', '2031-01-01T10:00:00Z', false],
  ['Asia/Kolkata', 3600, '2031-01-01T10:29:59Z', '2031-01-01T10:30:00Z', true],
  ['Asia/Tokyo', 86_400, '2031-01-01T14:59:59Z', '2031-01-01T15:00:00Z', true],
  ['Asia/Tokyo', 86_400, '2031-01-01T15:00:00Z', '2031-01-02T14:59:59Z', false],
  ['Europe/Berlin', 3600, '2031-10-26T00:59:59Z', '2031-10-26T01:00:00Z', true],
  ['Europe/Berlin', 86_400, '2031-10-25T22:00:00Z', '2031-10-26T22:59:59Z', false],
  ['UTC', 7 * 86_400, '2031-01-05T23:59:59Z', '2031-01-06T00:00:00Z', true],
])('in %s, a multiple of %d s between %s and %s: %s', async (zone, seconds, from, to, passes) => {
  await database.session.useZone(zone);
  const [a, b] = await Promise.all([from, to].map((time) => readClock(database.session, 1000 * Date.parse(time))));
  await database.session.useZone();
  expect(passesMultiple(a, b, seconds)).toBe(passes);
});
