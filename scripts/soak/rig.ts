import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startSearchProxy, startTcpProxy } from '../faults/index.js';
import { CliProcess, until } from '../product/cli-process.js';
import { ScratchDatabase, withDatabase } from '../product/scratch-database.js';
import { SearchApi } from '../product/search-api.js';
import { startPostgres, startRedis, startSearch } from '../servers/index.js';
import { MAPPING, SCHEMA } from './accounts.js';
import { StandInProvider } from '../product/provider.js';
import { NOTES_FILES, NOTES_SCHEMA, type Answer } from './notes.js';

/** The folder of the release before, whose documents the watcher would take for damaged ones. */
export const OLD_MAPPINGS = 'old-mappings';

export type Rig = Awaited<ReturnType<typeof startRig>>;

/** Servers behind proxies, with a leader, a standby and a worker. A search server that is given is never restarted. */
export async function startRig(searchUrl?: string) {
  const [postgres, redis, searchServer] = await Promise.all([
    startPostgres({ settings: { fsync: 'off' } }),
    startRedis(),
    searchUrl ? undefined : startSearch({ engine: 'elasticsearch' }),
  ]);
  const search = new SearchApi(searchUrl ?? searchServer?.url ?? '');
  const proxies = {
    /** The application's way to the primary, which only a failover disturbs. */
    application: await startTcpProxy(postgres.url),
    postgres: await startTcpProxy(postgres.url),
    redis: await startTcpProxy(redis.url),
    search: await startSearchProxy(search.url, { record: false }),
  };
  const database = await ScratchDatabase.create(proxies.application.url, 'soak');
  await database.sql(SCHEMA + NOTES_SCHEMA);
  const provider = await StandInProvider.start();
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-soak-'));
  mkdirSync(join(folder, 'mappings'));
  writeFileSync(join(folder, 'mappings', 'accounts.yaml'), MAPPING);
  for (const [name, text] of Object.entries(NOTES_FILES)) writeFileSync(join(folder, 'mappings', name), text);
  mkdirSync(join(folder, OLD_MAPPINGS));
  writeFileSync(join(folder, OLD_MAPPINGS, 'accounts.yaml'), 'table: accounts\nfields: [revision]\n');
  const prefix = `${database.name}_`;
  const variables = {
    DATABASE_URL: withDatabase(proxies.postgres.url, database.name),
    ELASTICSEARCH_URL: proxies.search.url,
    REDIS_URL: proxies.redis.url,
    AFTERCOMMIT_INDEX_PREFIX: prefix,
    AFTERCOMMIT_AUDIT_RATE: '20000',
    ...provider.env,
  };
  const spawned: CliProcess[] = [];
  const spawn = (...args: string[]): CliProcess => {
    const process = new CliProcess(args, variables, folder);
    spawned.push(process);
    return process;
  };

  const rig = {
    postgres,
    redis,
    searchServer,
    search,
    proxies,
    database,
    provider,
    prefix,
    alias: `${prefix}accounts`,
    spawn,
    spawned,
    runs: [] as CliProcess[],
    workers: [] as CliProcess[],

    async launch(): Promise<void> {
      const old = await spawn('run', '--setup', '--mappings', OLD_MAPPINGS).ready();
      rig.runs.push(await spawn('run', '--setup').ready());
      await old.stop();
      await rig.catchUp();
      rig.runs.push(spawn('run', '--setup'));
      rig.workers.push(spawn('worker'));
      await Promise.all([...rig.runs, ...rig.workers].map((process) => process.ready()));
    },

    leader(): Promise<CliProcess> {
      return until('a leader', async () => {
        for (const run of rig.runs) if (run.alive && (await run.metric('leader')) === 1) return run;
        return undefined;
      });
    },

    async catchUp(): Promise<void> {
      await (await rig.leader()).wait('timeout=120');
    },

    async askToWait(query: string): Promise<Answer> {
      const response = await (await rig.leader()).fetch(`/wait?${query}`, { method: 'POST' });
      return { status: response.status, text: await response.text() };
    },

    async stop(): Promise<void> {
      provider.close();
      await Promise.all(spawned.map((process) => process.stop('SIGKILL')));
      await database.pool.end();
      if (!searchServer) await search.dropIndexes(prefix);
      await Promise.all([...Object.values(proxies), rig.postgres, redis, searchServer].map(async (one) => one?.stop()));
      rmSync(folder, { recursive: true, force: true });
    },
  };
  return rig;
}
