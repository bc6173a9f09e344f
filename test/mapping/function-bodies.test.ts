import { expect, test } from 'vitest';
import { useDatabase } from './database.js';

const db = useDatabase(`
  CREATE TABLE posts (id int PRIMARY KEY, author int, born date);
  CREATE TABLE bans (author int PRIMARY KEY, reason text);
  CREATE VIEW banned AS SELECT author FROM bans;
  CREATE VIEW adults AS SELECT current_date - 6570 AS born;
  CREATE SCHEMA other;
  CREATE TABLE other."Rates" (rate int);
  CREATE FUNCTION inner_read(int) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT $1 IN (SELECT author FROM bans)';
  CREATE FUNCTION unmarked(int) RETURNS bool LANGUAGE sql AS 'SELECT $1 > 0';
  CREATE OPERATOR !!! (rightarg = int, function = inner_read);
  CREATE FUNCTION recent(day date, until date DEFAULT now(), days int DEFAULT 7) RETURNS bool IMMUTABLE
    LANGUAGE sql AS 'SELECT day > until - days';
`);

let count = 0;
/** A filter that calls a new function, whose arguments are `bans`, like the table, and `day`. */
async function filterBy(definition: string, volatility = 'IMMUTABLE') {
  const name = `f${++count}`;
  await db.session.query(`CREATE FUNCTION ${name}(bans int, day date) RETURNS bool ${volatility} ${definition}`);
  return `table: posts\nfields: [id]\nwhere: NOT ${name}(author, born)`;
}
const sql = (body: string) => `LANGUAGE sql AS $body$ ${body} $body$`;
const plpgsql = (body: string) => `LANGUAGE plpgsql AS $body$ DECLARE hit bool; BEGIN ${body}; RETURN hit; END $body$`;
const READS_BANS = /reads the table "bans".*subquery/;
const READS_CLOCK = /reads the clock/;

test.each([
  [sql('SELECT EXISTS (SELECT FROM bans b WHERE b.author = $1)'), READS_BANS],
  [sql('SELECT true FROM generate_series(1, 2) n, ONLY public.BANS'), READS_BANS],
  [sql('SELECT true FROM (bans CROSS JOIN (VALUES (1)) v)'), READS_BANS],
  [sql('SELECT true FROM unnest(ARRAY[1, 2]) WITH ORDINALITY u JOIN "bans" ON true'), READS_BANS],
  [sql('SELECT $1 IN (TABLE banned)'), /reads the view "banned", which reads the table "bans"/],
  [sql('SELECT rate > 1 FROM other."Rates"'), /reads the table "other.Rates"/],
  [sql('SELECT inner_read($1)'), /calls inner_read\(\), whose body reads the table "bans"/],
  [sql('SELECT !!! $1'), READS_BANS],
  ['RETURN EXISTS (SELECT FROM bans b WHERE b.author = $1)', READS_BANS],
  ['BEGIN ATOMIC SELECT day < current_date; END', READS_CLOCK],
  [plpgsql('SELECT true INTO hit FROM bans'), READS_BANS],
  [plpgsql('PERFORM 1 FROM bans; hit := FOUND'), READS_BANS],
  [plpgsql(`EXECUTE 'SELECT true FROM bans' INTO hit`), READS_BANS],
  [plpgsql(`EXECUTE format('SELECT true FROM %I', 'bans') INTO hit`), /whose name it computes/],
  [plpgsql('hit := day < now()'), READS_CLOCK],
  [sql(`SELECT day < 'today'`), READS_CLOCK],
  [sql(`SELECT age(day) > '18 years'`), READS_CLOCK],
  [sql(`SELECT current_setting('app.tenant') = 'a'`), READS_CLOCK],
  [sql('SELECT random() > 0.5'), READS_CLOCK],
  [sql('SELECT day < born FROM adults'), READS_CLOCK],
  [sql('SELECT recent(day)'), /calls recent\(\), whose default for an argument calls now\(\)/],
])('a function %s is refused, and IMMUTABLE is not advised', async (definition, cause) => {
  for (const volatility of ['IMMUTABLE', 'STABLE']) {
    const message = await db.plan(await filterBy(definition, volatility)).then(String, (error) => error.message);
    expect(message).toMatch(/^m\.yaml:3: "where" calls f\d+\(\), whose body/);
    expect(message).toMatch(cause);
    expect(message).not.toContain('IMMUTABLE');
  }
});

test.each([
  sql('SELECT 1 IS DISTINCT FROM bans'),
  sql(`SELECT substring('abc' FROM bans) = 'a' AND extract(year FROM day) > 2000`),
  sql('WITH posts(n) AS (SELECT 1) SELECT n > bans FROM posts'),
  sql(`SELECT 'SELECT now() FROM bans' = '' -- SELECT now() FROM bans\n`),
  sql(`SELECT age(day, '2000-01-01') > '1 day' AND to_char(day, 'YYYY') = concat(bans)`),
  sql(`SELECT CASE WHEN bans = 0 THEN 'today' END IS NULL`),
  sql('SELECT unmarked(bans) AND recent(day, day)'),
  sql('SELECT n > 0 FROM generate_series(1, bans) n ORDER BY n, bans'),
  plpgsql(`RAISE DEBUG 'at %', clock_timestamp(); hit := bans > 0`),
])('a function %s reads only its arguments, and is accepted', async (definition) => {
  expect((await db.plan(await filterBy(definition))).functions).toHaveLength(1);
});

test('a default counts only where the call leaves its argument out', async () => {
  const plan = (call: string) => db.plan(`table: posts\nfields: [id]\nwhere: ${call}`);
  for (const call of ['recent(born)', 'recent(born, days => 3)'])
    await expect(plan(call)).rejects.toThrow(/whose default for an argument calls now\(\)/);
  for (const call of [`recent(born, '2020-01-01')`, 'recent(until => born, day => born)'])
    expect((await plan(call)).functions).toHaveLength(1);
});

test('a function in a view is read too', async () => {
  await db.session.query('CREATE VIEW shown AS SELECT id FROM posts WHERE NOT inner_read(author)');
  await expect(db.plan('table: shown\nid: id')).rejects.toThrow(/view "shown", which calls inner_read.*"bans"/);
});

test('with "global", as advised, each column of the table is followed, also if the SQL links to it elsewhere', async () => {
  const fields = 'fields: { n: { sql: (SELECT count(*) FROM bans b WHERE b.author = posts.author) } }';
  const yaml = `table: posts\nwhere: NOT inner_read(author)\n${fields}`;
  await expect(db.plan(yaml)).rejects.toThrow('add "global: [bans]"');
  const { uses } = await db.plan(`${yaml}\nglobal: [bans]`);
  expect(uses.at(-1)).toMatchObject({ watches: ['author', 'reason'], way: { routes: [] } });
});
