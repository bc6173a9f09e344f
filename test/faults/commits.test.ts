import { afterAll, beforeAll, beforeEach, expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { startPostgres } from '../../scripts/servers/index.js';
import { isBulk } from '../../scripts/soak/search-faults.js';
import { openProject, until } from '../support/project.js';
import * as scene from './scene.js';

const { accounts, causesOf, endOfLog, expectCaughtUp, expectWaiting, liveIndex, revise, underWrites } = scene;
let postgres, proxy, project, run;

beforeAll(async () => {
  postgres = await startPostgres({ settings: { fsync: 'off', autovacuum: 'off' } });
  proxy = await startSearchProxy(inject('servers').elasticsearch);
  project = await openProject(accounts({ postgres: postgres.url, env: { ELASTICSEARCH_URL: proxy.url } }));
  run = await project.start();
});
beforeEach(() => scene.showLogsOnFailure(project));
afterAll(() => project.close().finally(() => Promise.all([proxy.stop(), postgres.stop()])));

async function nameStandbys(names) {
  await project.sql(`ALTER SYSTEM SET synchronous_standby_names = '${names}'`);
  await project.sql('SELECT pg_reload_conf()');
}

/** Commits until one is held: the server takes a moment to act on a new standby name. */
async function heldCommit(sql) {
  await nameStandbys('absent');
  const isHeld = async () => (await project.sql(`SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep'`)).length;
  for (;;) {
    await run.wait();
    proxy.requests.length = 0;
    let ended = false;
    const commit = project.sql(sql).finally(() => (ended = true));
    await until('the commit to end or be held', () => ended || isHeld());
    if (!ended) return { commit };
  }
}

test('a commit that is in the log but held by a synchronous standby is indexed once it is visible', async () => {
  const { commit } = await heldCommit(revise(1));
  const answered = () => proxy.requests.some((request) => isBulk(request) && request.status);
  await until('the job to wait or write', async () => answered() || /not visible yet/.test(await causesOf(run)));
  await nameStandbys('');
  await commit;

  await expectCaughtUp(project);
});

test('says that a synchronous standby holds commits, and catches up after', async () => {
  await underWrites(project, async () => {
    await nameStandbys('absent');
    await expectWaiting(run, /synchronous standby may be holding/);
    await nameStandbys('');
  });
});

test('disconnects and says so when it would be the synchronous standby', async () => {
  await underWrites(project, async () => {
    await nameStandbys('*');
    await expectWaiting(run, /synchronous_standby_names is '\*'/);
    await until('the stream to end', async () => (await project.sql('SELECT FROM pg_stat_replication')).length === 0);
    const refused = await project.cli('run --once');
    expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('synchronous_standby_names') });
    await nameStandbys('');
  });
});

/** Gives the position between two commit records with nothing else in between, and the id that the second changed. */
async function backToBackCommits() {
  const [first, second] = [await project.connect(), await project.connect()];
  for (let id = 1000; ; id += 2) {
    await first.query(`BEGIN; ${revise(id)}`);
    await second.query(`BEGIN; ${revise(id + 1)}`);
    await first.query('COMMIT');
    const between = await endOfLog(project);
    await second.query('COMMIT');
    const [{ adjacent }] = await project.sql('SELECT pg_current_wal_insert_lsn() - $1 < 64 AS adjacent', [between]);
    if (adjacent) return { between, id: id + 1 };
  }
}

test('a transaction whose commit follows the confirmed one at once is read again after kill -9', async () => {
  const before = await liveIndex(run);
  await run.stop();
  const { between, id } = await backToBackCommits();
  proxy.intercept((request, forward) => (request.body.includes(`"_id":"${id}"`) ? { status: 429 } : forward()));
  run = project.spawn('run');
  await until('the first to be confirmed', () => scene.slotHasReached(project, between));
  await run.stop('SIGKILL');
  expect(await project.sql('SELECT confirmed_flush_lsn AS lsn FROM pg_replication_slots')).toEqual([{ lsn: between }]);

  proxy.intercept(undefined);
  run = await project.start();
  await expectCaughtUp(project);
  expect(await liveIndex(run)).toEqual(before);
});
