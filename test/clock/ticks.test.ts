import { expect, test } from 'vitest';
import { startTcpProxy } from '../../scripts/faults/index.js';
import { startPostgres } from '../../scripts/servers/index.js';
import { counted, NO_WRITES } from '../cost/counted.js';
import { indexStatus } from '../support/inspect.js';
import { createProject, until } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import { before, GATED, lastTick, moment, ORACLE, passed, SHOP, soon } from './shop.js';

test('a moment writes only the documents that it alters, and a quiet clock writes nothing', async () => {
  const { project, writesOf } = await counted(SHOP);
  const run = await project.start();
  const quiet = async () => {
    const tick = await lastTick(project);
    // Each wait looks at the clock.
    expect(await writesOf(() => run.wait())).toEqual(NO_WRITES);
    expect(await lastTick(project)).toBe(tick);
  };
  await quiet();

  const at = await before(project, async (at) => {
    await project.sql(`
      UPDATE posts SET publish_at = ${at} WHERE id IN (1, 2); UPDATE posts SET expires_at = ${at} WHERE id IN (2, 3);
      DELETE FROM sales; INSERT INTO sales VALUES
        (1, 4, 80, tstzrange(${at}, 'infinity')), (2, 5, 70, tstzrange('2020-01-01Z', ${at})),
        (3, 6, 50, '[2020-01-01Z, infinity)'), (4, 6, 60, tstzrange(${at}, 'infinity'))`);
    await run.wait();
  });
  expect(await writesOf(() => passed(project, at))).toEqual({ indexed: 3, deleted: 1 });
  await project.expectIndex('posts', ORACLE);
  await quiet();

  // With no wait to look for it.
  await project.sql(`UPDATE posts SET expires_at = now() + interval '1 s' WHERE id = 7`);
  await soon(() => project.get('posts', 7), undefined);

  // Its own page may have been read before its moment, so the search still finds a row that comes behind a quiet look.
  await run.wait();
  const earlier = await moment(project, 0);
  await quiet();
  const tick = await lastTick(project);
  await project.sql(`INSERT INTO posts (id, publish_at) VALUES (30, ${earlier})`);
  await run.wait();
  expect(await lastTick(project)).not.toBe(tick);
});

test('a page that waits for its snapshot while a tick is committed is read again', async () => {
  const { project, proxy } = await counted(GATED);
  const run = await project.start();
  const locker = await project.connect();
  const waiting = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'advisory'`;
  const at = await before(project, async (at) => {
    await locker.query(GATED.open);
    await project.sql(`DELETE FROM sales; INSERT INTO sales VALUES (1, 1, 7, tstzrange(${at}, 'infinity'))`);
    await run.wait();
    await locker.query(GATED.close);
    await project.sql(`UPDATE posts SET title = (${at})::text WHERE id = 1`);
    await until('its page to wait', async () => (await project.sql(waiting)).length > 0);
  });
  // Such a page has the tick's version, or a higher one, so it wins if it lands last.
  const isEarly = ({ body }) => body.includes('"price":100');
  proxy.intercept(async (request, forward) => {
    if (isEarly(request)) await soon(async () => (await project.get('posts', 1)).price, 7);
    return forward();
  });
  const from = proxy.requests.length;
  const isTicked = `SELECT FROM aftercommit.generations WHERE ticked_at >= ${at}`;
  await until('the tick', async () => (await project.sql(isTicked)).length > 0);
  await locker.query(GATED.open);
  await run.wait();
  await project.expectIndex('posts', ORACLE);
  expect(proxy.requests.slice(from).filter(isEarly)).toEqual([]);
});

test('what crosses while no process runs is written at the next start, in pages, and so is a clock gone back', async () => {
  const { project, proxy } = await counted(SHOP);
  const run = await project.start();
  const at = await before(project, async (at) => {
    await project.sql(`
      DELETE FROM posts WHERE id > 20; DELETE FROM sales;
      INSERT INTO posts (id, publish_at) SELECT generate_series(101, 2200), ${at} + interval '2 s';
      INSERT INTO sales SELECT n, n, 5, tstzrange(${at} + interval '2 s', 'infinity') FROM generate_series(10, 2300) n;
      INSERT INTO sales VALUES (1, 1, 50, tstzrange('2020-01-01Z', ${at} + interval '2 s'))`);
    await run.wait();
  });
  await run.stop();
  await passed(project, `${at} + interval '2 s'`);
  // No search finds this sale any more, so its way must find the post, although the sale is over.
  await project.sql('DELETE FROM sales WHERE id = 1');
  await project.ok('run --once');
  await project.expectIndex('posts', ORACLE);
  expect(await project.search.count(project.alias('posts'))).toBe(2120);

  // As if the clock had been an hour ahead: the last tick is of then, and so are two documents.
  await project.sql(`
    UPDATE posts SET publish_at = now() + interval '30 min' WHERE id = 2;
    UPDATE posts SET expires_at = now() + interval '30 min' WHERE id = 3`);
  await project.ok('run --once');
  const [{ version }] = await project.sql('SELECT txid_current()::int AS version');
  const address = (id) => `/${project.alias('posts')}/_doc/${id}?version=${version}&version_type=external_gte`;
  await project.search.request('PUT', address(2), await project.get('posts', 3));
  await project.search.request('DELETE', address(3));
  await project.sql(`
    UPDATE aftercommit.generations SET (ticked_at, unticked_from, unticked_to) = (SELECT t, t, t FROM (SELECT now() + '1 h') ahead(t));
    UPDATE posts SET title = 'meanwhile' WHERE id = 4`);
  const from = proxy.requests.length;
  await project.ok('run --once');
  await project.expectIndex('posts', ORACLE);
  const bulks = proxy.requests.slice(from).filter(({ path }) => path.includes('/_bulk'));
  const written = bulks.flatMap(({ body }) => String(body).match(/(?<="_id":")\d+(?=")/g) ?? []);
  expect([...new Set(written)].sort()).toEqual(['2', '3', '4']);
});

test('a tick that a crash cuts short is made again, and a failover misses no moment', async () => {
  const primary = await untilTestEnds(startPostgres({ settings: { fsync: 'off' } }));
  const address = await untilTestEnds(startTcpProxy(primary.url));
  const { project, proxy } = await counted({ ...SHOP, postgres: address.url, serversStay: false });
  const first = await project.start();
  await before(project, async (at) => {
    await project.sql(`UPDATE posts SET publish_at = ${at} WHERE id = 1`);
    await first.wait();
  });
  const from = proxy.requests.length;
  const isBulk = ({ path, body }) => path.includes('/_bulk') && body.includes('"_id":"1"');
  proxy.intercept((request, forward) => (isBulk(request) ? 'drop' : forward()));
  await until("the tick's write", () => proxy.requests.slice(from).some(isBulk));
  await first.stop('SIGKILL');
  proxy.intercept(undefined);
  const run = await project.start();
  await run.wait();
  await project.expectIndex('posts', ORACLE);

  // The standby has the rows, and none of the ticks for them.
  const at = await moment(project, 2);
  await project.sql(`UPDATE posts SET expires_at = ${at} + (id - 2) * interval '1 s' WHERE id BETWEEN 2 AND 5`);
  const standby = await untilTestEnds(primary.createStandby());
  await standby.shutdown();
  await soon(() => project.get('posts', 2), undefined);
  await primary.stop();
  await standby.start();
  await standby.promote();
  address.retarget(standby.url);
  await until('the database', () => passed(project, `${at} + interval '3 s'`));
  await until('a wait', () => run.wait());
  await project.expectIndex('posts', ORACLE);
  expect((await indexStatus(run, 'posts')).live.reason).toBe('first load');
});

test('a moment during a rebuild reaches both indexes, and a frozen index loses what expires', async () => {
  const project = await createProject(SHOP);
  const run = await project.start();
  const { live } = await indexStatus(run, 'posts');
  const reindex = project.spawn('reindex --rate 2');
  const loaded = `SELECT physical FROM aftercommit.generations WHERE phase = 'building' AND done >= 2`;
  const { physical } = await until('the first page', async () => (await project.sql(loaded))[0]);
  const at = await moment(project, 0.5);
  await project.sql(
    `UPDATE posts SET expires_at = ${at} WHERE id = 1; INSERT INTO sales VALUES (1, 2, 9, tstzrange(${at}, 'infinity'))`,
  );
  await soon(() => project.search.get(physical, 2), { title: 'a', author: 'Ann', price: 9 });
  await soon(() => project.get('posts', 1), undefined);
  await reindex.stop();
  await project.ok('reindex');
  expect((await indexStatus(run, 'posts')).live).not.toEqual(live);
  await project.expectIndex('posts', ORACLE);

  await project.sql(`UPDATE posts SET expires_at = now() + interval '1 s' WHERE id = 3; ALTER TABLE sales DROP during`);
  await soon(() => project.get('posts', 3), undefined);
  expect((await run.fetch('/wait?timeout=30', { method: 'POST' })).status).toBe(503);
  expect(run.stderr).not.toMatch(/bug/i);
});
