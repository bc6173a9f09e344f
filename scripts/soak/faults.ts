import { setTimeout as sleep } from 'node:timers/promises';
import { until, type CliProcess } from '../product/cli-process.js';
import { onServer, withDatabase } from '../product/scratch-database.js';
import type { Random } from './random.js';
import { OLD_MAPPINGS, type Rig } from './rig.js';
import { SEARCH_FAULTS } from './search-faults.js';
import { touch } from './transactions.js';
import type { Watcher } from './watcher.js';
import { OWNERS } from './accounts.js';
import { NOTE_FAULTS } from './note-faults.js';
import type { Notes } from './notes.js';

export interface Scene {
  rig: Rig;
  watcher: Watcher;
  notes: Notes;
  random: Random;
}

/** A fault ends when its cause is gone, not when the product has recovered: the next one may hit the recovery. */
export type Fault = (scene: Scene) => Promise<unknown>;

const awhile = ({ random }: Scene): Promise<void> => sleep(random.between(300, 3000));

function lasting(begin: (rig: Rig) => unknown, end: (rig: Rig) => unknown): Fault {
  return async (scene) => {
    await begin(scene.rig);
    await awhile(scene);
    await end(scene.rig);
  };
}

async function replace(rig: Rig, group: CliProcess[], victim: CliProcess, signal: NodeJS.Signals): Promise<void> {
  await victim.stop(signal);
  group[group.indexOf(victim)] = group === rig.runs ? rig.spawn('run', '--setup') : rig.spawn('worker');
}

const blockWrites = (value: true | null) => (rig: Rig) =>
  until('the block to change', async () => {
    const settings = { 'index.blocks.read_only_allow_delete': value };
    return rig.search.request('PUT', `/${rig.alias}*/_settings`, settings);
  });

const nameStandbys = (names: string) => async (rig: Rig) => {
  await onServer(rig.postgres.url, `ALTER SYSTEM SET synchronous_standby_names = '${names}'`);
  await onServer(rig.postgres.url, 'SELECT pg_reload_conf()');
};

function crash({ rig, watcher }: Scene): Promise<void> {
  return watcher.whileRewinding(() => rig.postgres.crash().then(() => rig.catchUp()));
}

async function touchRows({ rig, random }: Scene): Promise<void> {
  for (let left = random.between(50, 300); left > 0; left--) {
    const statement = touch(random);
    await until('a touch', () => rig.database.sql(statement));
  }
}

/** One owner's name flips between two values as fast as it can, and the server describes the table again meanwhile. */
async function heatRow({ rig, random }: Scene): Promise<void> {
  const owner = random.between(1, OWNERS);
  const flip = `UPDATE owners SET name = CASE name WHEN 'hot' THEN 'cold' ELSE 'hot' END WHERE id = ${owner}`;
  await until('the accounts', () => rig.database.sql(`UPDATE accounts SET owner_id = ${owner} WHERE id % 5 = 0`));
  for (let left = random.between(200, 1000); left > 0; left--)
    await until('a flip', () => rig.database.sql(left % 100 === 0 ? `ANALYZE owners; ${flip}` : flip));
}

async function failOver(scene: Scene, { lagging }: { lagging: boolean }): Promise<void> {
  const { rig, watcher } = scene;
  const standby = await rig.postgres.createStandby();
  if (lagging) await standby.shutdown();
  await awhile(scene);
  await watcher.whileRewinding(async () => {
    await rig.postgres.stop();
    if (lagging) await standby.start();
    rig.postgres = standby;
    await standby.promote();
    for (const proxy of [rig.proxies.application, rig.proxies.postgres]) proxy.retarget(standby.url);
    await rig.catchUp();
  });
}

async function restore(scene: Scene): Promise<void> {
  const { rig, watcher } = scene;
  const backup = await rig.postgres.backup();
  await rig.catchUp();
  await awhile(scene);
  await watcher.whileRewinding(async () => {
    await rig.postgres.restore(backup);
    await rig.catchUp();
  });
}

/** Its rows differ, so any write of its own shows in the index. */
async function startCopy({ rig }: Scene): Promise<void> {
  const clone = await rig.postgres.createStandby();
  try {
    await clone.promote();
    const url = withDatabase(clone.url, rig.database.name);
    await onServer(url, 'UPDATE accounts SET revision = -1');
    const commands = [
      ['run', '--setup'],
      ['verify', '--repair'],
    ].map((args) => rig.spawn(...args, '--database-url', url));
    for (const { code, stderr } of await Promise.all(commands.map(({ exited }) => exited)))
      if (code !== 2) throw new Error(`A command on a copy exited with ${code}: ${stderr}`);
  } finally {
    await clone.stop();
  }
}

async function restartOldRelease(scene: Scene): Promise<void> {
  // With no process of the newer release connected, this would be a rollback.
  await Promise.all(scene.rig.runs.map((run) => run.ready()));
  await scene.rig.catchUp();
  const old = await scene.rig.spawn('run', '--setup', '--mappings', OLD_MAPPINGS).ready();
  await awhile(scene);
  await old.stop();
}

async function reindex({ rig }: Scene): Promise<void> {
  const { code, stderr } = await rig.spawn('reindex').exited;
  if (code !== 0) throw new Error(`reindex exited with ${code}: ${stderr}`);
}

const searchFaults = Object.entries(SEARCH_FAULTS).map(([name, interceptor]): [string, Fault] => [
  `search ${name}`,
  lasting(
    (rig) => rig.proxies.search.intercept(interceptor),
    (rig) => rig.proxies.search.intercept(undefined),
  ),
]);

const networkFaults = (['postgres', 'redis'] as const).flatMap((server) =>
  (['refuse', 'silence'] as const).map((how): [string, Fault] => [
    `${server} ${how === 'refuse' ? 'is unreachable' : 'goes silent'}`,
    lasting(
      (rig) => rig.proxies[server][how](),
      (rig) => rig.proxies[server].heal(),
    ),
  ]),
);

export const SEARCH_RESTART = 'search restarts';

export const FAULTS: Record<string, Fault> = {
  'leader is killed': async ({ rig }) => replace(rig, rig.runs, await rig.leader(), 'SIGKILL'),
  'leader is stopped': async ({ rig }) => replace(rig, rig.runs, await rig.leader(), 'SIGTERM'),
  'worker is killed': ({ rig, random }) => replace(rig, rig.workers, random.pick(rig.workers), 'SIGKILL'),
  'worker freezes': lasting(
    (rig) => rig.workers[0]?.child.kill('SIGSTOP'),
    (rig) => rig.workers[0]?.child.kill('SIGCONT'),
  ),
  ...Object.fromEntries([...searchFaults, ...networkFaults]),
  'search disk is full': lasting(blockWrites(true), blockWrites(null)),
  [SEARCH_RESTART]: async ({ rig }) => rig.searchServer?.restart(),
  'redis restarts empty': ({ rig }) => rig.redis.restart(),
  'postgres restarts': ({ rig }) => rig.postgres.restart(),
  'postgres crashes': crash,
  'postgres fails over': (scene) => failOver(scene, { lagging: false }),
  'postgres fails over to a lagging standby': (scene) => failOver(scene, { lagging: true }),
  'unmapped columns are updated': touchRows,
  'a row is hot': heatRow,
  'tables are analyzed': (scene) =>
    until('ANALYZE', () => scene.rig.database.sql('ANALYZE')).then(() => touchRows(scene)),
  'postgres is restored': restore,
  'synchronous standby stalls': lasting(nameStandbys('absent'), nameStandbys('')),
  'migration takes locks': ({ rig, random }) =>
    rig.database.sql(`LOCK TABLE labels; SELECT pg_sleep(${random.between(1, 3)})`).catch((error: Error) => {
      // The pool may still hold a connection that an earlier fault ended.
      if (/deadlock/.test(error.message)) throw error;
    }),
  ...NOTE_FAULTS,
  'a copy starts': startCopy,
  "an old release's files restart": restartOldRelease,
  reindex,
  'reindex is killed': async (scene) => {
    const command = scene.rig.spawn('reindex', '--rate', '100');
    await awhile(scene);
    await command.stop('SIGKILL');
  },
};
