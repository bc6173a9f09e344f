import { afterAll, beforeAll, expect, test } from 'vitest';
import { StandInProvider, vectorOf } from '../../scripts/product/provider.js';
import { keepDoing } from '../support/inspect.js';
import { openProject, until } from '../support/project.js';
import { before, moment, ORACLE, passed, SHOP, soon } from './shop.js';

const SCHEMA = `${SHOP.schema};
  CREATE TABLE notes (id int PRIMARY KEY, due text);
  CREATE TABLE slots (at timestamptz PRIMARY KEY);
  CREATE TABLE visits (id int PRIMARY KEY, at timestamptz DEFAULT now(), kind text DEFAULT 'a');
  CREATE FUNCTION whole_now() RETURNS int8 IMMUTABLE LANGUAGE sql AS 'SELECT floor(extract(epoch FROM now()))::int8';
  CREATE FUNCTION second_now() RETURNS int8 IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN whole_now(); END';
  INSERT INTO visits SELECT generate_series(1, 3)`;

const MAPPINGS = {
  ...SHOP.mappings,
  shaped: `${SHOP.mappings.posts}  meaning: { embed: { from: [label], model: small } }
routing: shelf
settings: { number_of_shards: 3 }
transform: ../label.mjs
events: [title]`,
  shares: `table: posts\nfields: { share: { sql: "100 / CASE WHEN expires_at < now() THEN 0 ELSE 1 END" } }`,
  notes: 'table: notes\nwhere: due::timestamptz <= now()\nfields: [id]',
  slots: 'table: slots\nwhere: at <= now()\nfields: [at]\ntimeZone: Asia/Tokyo',
  ages: 'table: visits\nrecompute: 1s\nfields: { age: { sql: "extract(epoch FROM now() - at)" }, second: { sql: second_now() } }',
  fresh: `table: visits\nrecompute: 1s\nwhere: extract(epoch FROM now() - at)::int < 2 OR age(at) > '1 year'\nfields: [id]`,
  daily: `table: visits\nrecompute: 365d\nwhere: id < 9 AND at <= now()\nfields: { age: { sql: "extract(epoch FROM now() - at)" } }`,
  youngest: `id: kind\nrecompute: 1s\nquery: SELECT kind, count(*) AS n FROM visits GROUP BY kind HAVING min(now() - at) < '2 s'`,
  stamped: `id: [id, second]\nrecompute: 1s\nquery: SELECT id, floor(extract(epoch FROM now()))::int8 AS second FROM visits WHERE id = 1`,
  blinking: `table: visits\nrecompute: 365d\nwhere: random_looking(id)\nfields: [id]`,
};

let project, provider, run;

beforeAll(async () => {
  provider = await StandInProvider.start();
  project = await openProject({ schema: SCHEMA, mappings: MAPPINGS, redis: true, env: provider.env });
  await project.sql(
    `CREATE FUNCTION random_looking(int) RETURNS bool STABLE RETURN (extract(microseconds FROM now())::int + $1) % 2 = 0`,
  );
  project.write('label.mjs', 'export default (post) => ({ ...post, label: `for ${post.price}` });');
  const leader = project.spawn('run --setup', { AFTERCOMMIT_CONCURRENCY: '0' });
  await until('the set-up', () => leader.stderr.includes('Following the database'));
  project.spawn('worker');
  run = await leader.ready();
});

afterAll(() => Promise.all([project.close(), provider.close()]));

test('a worker writes a moment with its routing, transform and vector, and makes its dead letter; it gives no event', async () => {
  const at = await before(project, async (at) => {
    await project.sql(`
      UPDATE posts SET shelf = 'b', expires_at = ${at} WHERE id = 1; UPDATE posts SET shelf = 'c' WHERE id = 2;
      DELETE FROM sales; INSERT INTO sales VALUES (1, 2, 7, tstzrange(${at}, 'infinity'));
      DELETE FROM slots; INSERT INTO slots VALUES (${at})`);
    await run.wait();
  });
  await passed(project, at);
  expect(await run.wait()).toEqual({ deadLetters: 1 });
  expect(await project.get('shares', 1)).toBeUndefined();
  await project.expectIndex('posts', ORACLE);
  const shaped = await project.documents('shaped');
  expect([shaped[1], shaped[2].label]).toEqual([undefined, 'for 7']);
  expect(shaped[2].meaning.map(Math.fround)).toEqual(vectorOf('for 7'));
  expect(Object.keys(await project.documents('slots'))).toEqual([expect.stringMatching(/\+00$/)]);
  expect(await run.metric('events_total')).toBe(0);
  await project.sql('UPDATE posts SET expires_at = NULL');
  expect(await run.wait()).toEqual({ deadLetters: 0 });
});

test('a value that fails on one row costs that document, and no moment of the others', async () => {
  const at = await moment(project, 1);
  await project.sql(`INSERT INTO notes VALUES (1, 'some day'), (2, (${at})::text)`);
  await soon(() => project.get('notes', 2), { id: 2 });
  expect(await run.wait()).toEqual({ deadLetters: 1 });
  expect(run.stderr).toMatch(/a value that is compared with the clock fails on some row/);
  await project.sql('DELETE FROM notes WHERE id = 1');
  expect(await run.wait()).toEqual({ deadLetters: 0 });
});

test('"recompute" compares every document at each multiple, and a wait covers the last', async () => {
  await project.sql('UPDATE visits SET at = now() WHERE id = 1');
  await run.wait();
  const yearly = await project.documents('daily');
  for (let round = 0; round < 3; round++) {
    await passed(project, `date_trunc('second', now()) + interval '1 s'`);
    const [{ second }] = await project.sql('SELECT floor(extract(epoch FROM now()))::float8 AS second');
    await run.wait();
    for (const document of Object.values(await project.documents('ages')))
      expect(document.second).toBeGreaterThanOrEqual(second);
  }
  expect((await project.get('ages', 1)).age).toBeGreaterThan(2);
  expect([await project.documents('fresh'), await project.documents('youngest')]).toEqual([{}, {}]);
  await soon(async () => Object.keys(await project.documents('stamped')).length, 1);
  expect(await project.documents('daily')).toEqual(yearly);

  // Its comparisons are still followed to the moment.
  await project.sql(`INSERT INTO visits VALUES (4, now() + interval '0.5 s')`);
  await soon(async () => (await project.get('daily', 4)) !== undefined, true);
});

test('verify says where it compares ids only, and takes no row that crosses meanwhile for a difference', async () => {
  await project.sql(`
    INSERT INTO posts (id, publish_at, expires_at)
      SELECT 100 + n, now() + n * interval '20 ms', now() + (n + 25) * interval '20 ms' FROM generate_series(1, 300) n;
    INSERT INTO sales SELECT 100 + n, 1 + n % 20, n % 7, tstzrange(now() + n * interval '50 ms', now() + (n + 10) * interval '50 ms')
      FROM generate_series(1, 120) n`);
  const verify = async (names) => JSON.parse((await project.cli(`verify --json ${names}`)).stdout).indexes;
  const stop = keepDoing(async () => expect(await verify('posts')).toMatchObject([{ equal: true }]));
  await passed(project, `(SELECT max(publish_at) - interval '2 s' FROM posts)`);
  await stop();

  expect(await verify('stamped youngest')).toMatchObject([{ equal: true }, { equal: true }]);
  const [blinking, daily] = await verify('blinking daily');
  expect(daily).toMatchObject({ equal: true, idsOnlyBecause: expect.stringContaining('"recompute"') });
  expect(blinking).toMatchObject({ equal: true, idsOnlyBecause: expect.stringContaining('only those without a row') });
  await project.search.request('DELETE', `/${project.alias('daily')}/_doc/2`);
  await project.search.request('PUT', `/${project.alias('blinking')}/_doc/77`, { id: 77 });
  expect(await verify('blinking daily')).toMatchObject([
    { extra: 1, missing: 0 },
    { missing: 1, stale: 0 },
  ]);
});

test('types and preview take such mappings', async () => {
  expect((await project.ok('types')).stdout).toMatch(/price: number/);
  expect((await project.ok('preview daily --follows')).stdout).toMatch(
    /clock: when it passes visits\.at\nevery document\n {2}clock: at each multiple of "recompute"/,
  );
});
