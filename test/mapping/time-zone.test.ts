import { beforeAll, expect, test } from 'vitest';
import { readTotal } from '../../indexer/catalog/entries.js';
import { useDatabase } from './database.js';

const db = useDatabase(`
  CREATE TABLE days (day date PRIMARY KEY);
  CREATE TABLE slots (during tstzrange PRIMARY KEY);
  CREATE TABLE events (id int PRIMARY KEY, at timestamptz, ats timestamptz[], local timestamp, day date, note text);
  CREATE VIEW daily AS SELECT id, at::date AS day FROM events;
  CREATE VIEW recent AS SELECT id, at FROM events WHERE at > '2020-01-01';
  CREATE FUNCTION day_of(t timestamptz) RETURNS date IMMUTABLE LANGUAGE sql AS 'SELECT t';
  CREATE FUNCTION outer_day(timestamptz) RETURNS date IMMUTABLE RETURN day_of($1);
  CREATE FUNCTION long_day(t timestamptz) RETURNS date IMMUTABLE LANGUAGE plpgsql
    AS 'DECLARE d date; BEGIN d := t; RETURN d; END';
  CREATE FUNCTION pinned_day(t timestamptz) RETURNS date IMMUTABLE SET timezone = 'UTC' LANGUAGE sql AS 'SELECT t';
  CREATE FUNCTION utc_day(timestamptz) RETURNS date IMMUTABLE LANGUAGE sql AS $$ SELECT ($1 AT TIME ZONE 'UTC')::date; $$;
  CREATE FUNCTION seconds(t timestamptz) RETURNS numeric IMMUTABLE LANGUAGE plpgsql
    AS 'BEGIN RETURN extract(epoch FROM t) * 1.5; END';
  CREATE FUNCTION long_utc_day(t timestamptz) RETURNS date IMMUTABLE LANGUAGE plpgsql
    AS $$ DECLARE d date; BEGIN d := t AT TIME ZONE 'UTC'; RETURN d; END $$;
`);

const alter = async (what: string) => {
  const [{ name }] = await db.session.query('SELECT current_database() AS name');
  await db.session.query(`ALTER ${what.replace('DATABASE', `DATABASE ${name}`)}`);
};
const field = (sql: string) => `table: events\nfields: { x: { sql: ${JSON.stringify(sql)} } }`;
const CURE = /^m\.yaml:\d: .* depends on the time zone.*Add "timeZone: Asia\/Tokyo"/;

beforeAll(() => alter(`DATABASE SET timezone = 'Asia/Tokyo'`));

test.each([
  ...[
    'at::date',
    'local::timestamptz',
    `date_trunc('day', at)`,
    'extract(hour FROM at)',
    `to_char(at, 'YYYY-MM-DD')`,
    `at > '2020-01-01'`,
    `'[2020-01-01,)'::tstzrange @> at`,
    'at > day',
    '(at, id) > (local, 1)',
    'coalesce(at, local)',
    `at + interval '1 day'`,
    'age(at, at)',
    'at::text',
    `note || at`,
    `concat(ats)`,
    'note::timestamptz',
    'to_jsonb(events)',
    `to_timestamp(note, 'YYYY')`,
    'ARRAY(SELECT at UNION SELECT day)',
    'day_of(at)',
    'outer_day(at)',
    'long_day(at)',
    'day <= current_date',
    'local <= localtimestamp',
    'local <= now()',
    `at > now() - interval '1 day'`,
  ].map(field),
  'table: daily\nid: id',
  'table: events\nfields: { x: { table: days, join: { at: day }, pluck: day } }',
])('where the database is not in UTC, this needs "timeZone": %s', async (yaml) => {
  await expect(db.plan(yaml)).rejects.toThrow(CURE);
});

test.each([
  ...[
    'greatest(at, ats[1])',
    `(at AT TIME ZONE 'Europe/Oslo')::date`,
    `date_trunc('day', at, 'UTC')`,
    'extract(epoch FROM at)',
    `at > '2020-01-01 00:00+09'`,
    `at + interval '36 hours'`,
    `concat(local::date, to_char(local, 'YYYY'), day + 1)`,
    'to_timestamp(id)',
    'pinned_day(at)',
    'utc_day(at)',
    'seconds(at)',
    'long_utc_day(at)',
    'at <= now()',
    `at > current_timestamp - interval '36 hours'`,
    `local < statement_timestamp() AT TIME ZONE 'UTC'`,
  ].map(field),
  'table: recent\nid: id',
  'table: events\nfields: [at, ats]',
  `${field('at::date')}\ntimeZone: UTC`,
])('this is the same in any zone, or says that it means UTC: %s', async (yaml) => {
  expect((await db.plan(yaml)).timeZone).toBeUndefined();
});

test.each([
  ['events', 'Asia/Tokio', /knows no time zone/],
  ['events', 'UTC+9', /the other way round/],
  ['slots', 'Asia/Tokyo', /would change the text of "during"/],
])('for %s, the zone %s is refused', async (table, zone, message) => {
  await expect(db.plan(`table: ${table}\nfields: { x: { sql: 1 } }\ntimeZone: ${zone}`)).rejects.toThrow(message);
});

test("a role's zone counts too, and the catalog's digest moves with each", async () => {
  const digests = [];
  const after = async (change: string) => {
    await alter(change);
    digests.push((await readTotal(db.session, { names: [], ids: [], empty: [] })).total);
    return db.plan(field('at::date')).then(String, ({ message }) => message);
  };
  expect(await after('DATABASE RESET timezone')).not.toContain('timeZone');
  expect(await after(`ROLE CURRENT_USER IN DATABASE SET timezone = 'Asia/Tokyo'`)).toMatch(CURE);
  expect(digests[1]).not.toBe(digests[0]);
  expect(await db.session.query('SHOW timezone')).toEqual([{ TimeZone: 'UTC' }]);
});
