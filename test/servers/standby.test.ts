import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { expect, inject, onTestFinished, test } from 'vitest';
import { startPostgres } from '../../scripts/servers/index.js';
import { createProject, until } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import { byHand, statusOf } from '../on-call/scene.js';

const ROWS = 12_000;
/** The standby's replay is paused for so long, once it is named. */
const PAUSE_MS = 60_000;
const ORACLE = `SELECT id, json_build_object('title', title, 'tags',
  (SELECT coalesce(json_agg(name ORDER BY name), '[]') FROM tags WHERE item_id = items.id)) AS doc FROM items`;

async function withStandby(env) {
  const primary = await untilTestEnds(
    startPostgres({ settings: { fsync: 'off', max_standby_streaming_delay: '100ms' } }),
  );
  const project = await createProject({
    postgres: primary.url,
    serversStay: false,
    schema: `CREATE TABLE items (id int PRIMARY KEY, title text); CREATE TABLE tags (item_id int, name text, PRIMARY KEY (item_id, name));
      INSERT INTO items SELECT n, 'item ' || n FROM generate_series(1, ${ROWS}) n; INSERT INTO tags SELECT id, 'tag' FROM items`,
    mappings: { items: 'table: items\nfields: { title:, tags: { table: tags, join: { id: item_id }, pluck: name } }' },
    env: { AFTERCOMMIT_TEST_STANDBY_LAG_MS: '1500', ...env },
  });
  const standby = await untilTestEnds(primary.createStandby());
  project.env.DATABASE_READ_URL = new URL(project.database.name, standby.url).href;
  const client = new pg.Client(project.env.DATABASE_READ_URL).on('error', () => undefined);
  await client.connect();
  onTestFinished(() => client.end());
  /** Each document that is built looks for its tags once. A backend reports that by the time it has ended. */
  const builtOnPrimary = async () => {
    const ours = `SELECT FROM pg_stat_activity WHERE application_name LIKE 'aftercommit%'`;
    await until('our sessions to end', async () => (await project.sql(ours)).length === 0);
    return Number((await project.sql(`SELECT idx_scan FROM pg_stat_user_tables WHERE relname = 'tags'`))[0].idx_scan);
  };
  return { project, standby, client, builtOnPrimary };
}

/** The replay that it starts may cancel this very statement, which by then has done its work. */
const resumeReplay = (client) =>
  client
    .query('SELECT pg_wal_replay_resume()')
    .catch((error) => expect(error.message).toContain('conflict with recovery'));

const warningsOf = async (run) => (await (await run.fetch('/status')).json()).warnings.join(' ');

test('a reindex under writes, a repair and verify read a standby that pauses and cancels, and leave the primary alone', async () => {
  const { project, client, builtOnPrimary } = await withStandby();
  const run = await project.start();
  let isWriting = true;
  const writing = (async () => {
    for (let n = 1; isWriting; n++, await sleep(700)) {
      const id = 1 + ((n * 1999) % ROWS);
      await project.sql(
        n % 3 ? `UPDATE items SET title = title || '!' WHERE id = ${id}` : `DELETE FROM items WHERE id = ${id}`,
      );
    }
  })();
  const reindex = project.spawn('reindex --rate 1500');
  await until('the load to begin', async () => (await statusOf(project)).rebuild?.done > 0);
  await client.query('SELECT pg_wal_replay_pause()');
  await until('the lag to be named', async () => /DATABASE_READ_URL.*lags.*wait for it/.test(await warningsOf(run)));
  await run.wait();
  await sleep(PAUSE_MS);

  // A page waits for this lock until it is cancelled.
  const blocker = await project.connect();
  await blocker.query('BEGIN; LOCK tags; SELECT pg_switch_wal()');
  await resumeReplay(client);
  await until('a statement to be cancelled', async () => {
    await client.query(
      `SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query LIKE '%tags%'`,
    );
    return run.stderr.includes('failed a read: PostgreSQL: canceling statement');
  });
  await blocker.query('COMMIT');
  expect(await reindex.exited).toMatchObject({ code: 0 });
  isWriting = false;
  await writing;
  await run.wait();
  expect(await warningsOf(run)).toBe('');
  const loaded = await project.documents('items');

  await byHand(project, 'items', 5, { title: 'edited' });
  await byHand(project, 'items', 'stray', {});
  expect((await project.cli('verify')).stdout).toContain('0 missing, 1 stale, 1 extra');
  await project.sql(
    `UPDATE aftercommit.generations SET drifts = '[{"reason": "a test", "rows": "all", "strays": true}]'`,
  );
  await run.wait();
  expect((await statusOf(project)).lastRepair).toMatchObject({ written: 2 });
  await run.stop();
  expect(await builtOnPrimary()).toBeLessThan(ROWS / 20);
  expect(await project.documents('items')).toEqual(loaded);
  await project.expectIndex('items', ORACLE);
});

test('doctor names a server that is no standby of this database, and the primary is read in its place, with a warning', async () => {
  const { project, standby, client } = await withStandby({ AFTERCOMMIT_TEST_STANDBY_PATIENCE_MS: '500' });
  const problems = async (url) =>
    JSON.parse((await project.cli('doctor --json', url && { DATABASE_READ_URL: url })).stdout).problems;
  expect(await problems()).toEqual([]);
  for (const [url, cause] of [
    [inject('servers').postgres, 'another cluster'],
    [standby.url, 'another database'],
    [project.database.url, 'is no standby'],
  ])
    expect(await problems(url)).toEqual([expect.stringMatching(`DATABASE_READ_URL.*${cause}`)]);
  const { stderr } = await project.ok('run --setup --once', { DATABASE_READ_URL: inject('servers').postgres });
  expect(stderr).toMatch(/another cluster.*The primary is read instead/);
  await project.expectIndex('items', ORACLE);

  await client.query('SELECT pg_wal_replay_pause()');
  await project.sql(`UPDATE items SET title = 'new'`);
  expect(await problems()).toEqual([expect.stringContaining('lags')]);
  await standby.shutdown();
  expect((await project.ok('reindex')).stderr).toMatch(/Check DATABASE_READ_URL.*The primary is read instead/);
  await project.expectIndex('items', ORACLE);
});

test('groups, several documents a key and the clock are loaded from a standby, changed in place, and audited', async () => {
  const { project } = await withStandby({ AFTERCOMMIT_AUDIT_RATE: '300000' });
  await project.sql(`DELETE FROM items WHERE id > 40; ALTER TABLE items ADD due timestamptz DEFAULT '-infinity';
    INSERT INTO tags SELECT id, 'n' || id % 3 FROM items`);
  const mappings = (where) => ({
    items: [
      'name',
      `SELECT name, count(*)::int AS n FROM tags JOIN items ON id = item_id WHERE ${where} GROUP BY name`,
    ],
    parts: ['[id, part]', `SELECT id, part FROM items, unnest(string_to_array(title, ' ')) part WHERE ${where}`],
  });
  const map = (where) => {
    for (const [index, [id, query]] of Object.entries(mappings(where)))
      project.map(index, `id: ${id}\nquery: ${query}`);
  };
  const expectRight = async (where) => {
    const { items, parts } = mappings(where);
    await run.wait();
    await project.expectIndex('items', `SELECT name AS id, to_json(q) AS doc FROM (${items[1]}) q`);
    await project.expectIndex('parts', `SELECT id || '|' || part AS id, to_json(q) AS doc FROM (${parts[1]}) q`);
  };
  map('true');
  const run = await project.start();
  await expectRight('true');

  const timed = 'id > 5 AND due <= now()';
  map(timed);
  await project.sql(`UPDATE items SET due = 'infinity' WHERE id > 30`);
  await project.ok('reindex --in-place');
  await expectRight(timed);
  await project.sql(`UPDATE items SET due = now() + interval '500 ms' WHERE id > 35`);
  await project.sql('SELECT pg_sleep(0.5)');
  await expectRight(timed);
  expect(await run.metric('audit_differences_total')).toBe(0);

  await byHand(project, 'items', 'n1', { n: 0 });
  await byHand(project, 'parts', '7|item');
  await byHand(project, 'parts', '7|stray', { id: 7 });
  await until('the audit to find them', async () => (await run.metric('audit_differences_total')) === 3);
  await expectRight(timed);
});
