import type { Redis } from 'ioredis';
import { until, type CliProcess } from '../product/cli-process.js';
import { fixture, furnish, runSetupScript, type Scene } from './scene.js';

/** In an order that their foreign keys allow. `replica_identities` is filled by the set-up script. */
const STATE_TABLES = ['installation', 'crash_guard', 'indexes', 'generations', 'dead_letters', 'waits'];
const SETTINGS_OF_THE_SERVER = /^index\.(uuid|creation_date|provided_name|version\.|routing\.allocation\.)/;

async function readState({ database }: Scene) {
  const state: Record<string, unknown[]> = {};
  for (const table of STATE_TABLES) {
    const rows = await database.sql<{ row: unknown }>(`SELECT to_json(t) AS row FROM aftercommit.${table} t`);
    state[table] = rows.map(({ row }) => row);
  }
  return state;
}

async function readIndexes({ search, prefix }: Scene) {
  type Index = { aliases: object; mappings: object; settings: object };
  type Hits = { hits: { hits: { _id: string; _routing?: string; _version: number; _source: object }[] } };
  const found = await search.request<Record<string, Index>>('GET', `/${prefix}*?flat_settings&expand_wildcards=all`);
  const indexes = [];
  for (const [name, { aliases, mappings, settings }] of Object.entries(found)) {
    await search.request('POST', `/${name}/_refresh`);
    const { hits } = await search.request<Hits>('POST', `/${name}/_search`, { size: 1000, version: true });
    const documents = hits.hits.map((hit) => ({
      id: hit._id,
      routing: hit._routing,
      version: hit._version,
      source: hit._source,
    }));
    const own = Object.entries(settings).filter(([key]) => !SETTINGS_OF_THE_SERVER.test(key));
    const identity = `${(settings as Record<string, string>)['index.uuid']}/`;
    indexes.push({ name, identity, aliases, mappings, settings: Object.fromEntries(own), documents });
  }
  return indexes;
}

/** The commands that make a key again. DUMP would tie the fixture to one version of Redis. */
async function commandsFor(redis: Redis, key: string): Promise<unknown[][]> {
  const type = await redis.type(key);
  if (type === 'string') return [['SET', key, await redis.get(key)]];
  if (type === 'hash') return [['HSET', key, ...Object.entries(await redis.hgetall(key)).flat()]];
  if (type === 'list') return [['RPUSH', key, ...(await redis.lrange(key, 0, -1))]];
  if (type === 'set') return [['SADD', key, ...(await redis.smembers(key))]];
  if (type === 'zset') return [['ZADD', key, ...(await redis.zrange(key, 0, '-1', 'WITHSCORES')).reverse()]];
  return (await redis.xrange(key, '-', '+')).map(([id, fields]) => ['XADD', key, id, ...fields]);
}

async function readRedis(redis: Redis, patterns: string[]) {
  const commands = [];
  for (const pattern of patterns) {
    for (const key of (await redis.keys(pattern)).sort()) {
      // Locks and timers are gone by the time of an upgrade, and nobody reads a queue's own log.
      if ((key.endsWith(':events') || (await redis.pttl(key)) === -1) && !/:(live|background)[^:]*:events$/.test(key))
        commands.push(...(await commandsFor(redis, key)));
    }
  }
  return commands;
}

/** Kills a leader in the middle of a rebuild and of a repair, with a job in each queue, and gives all that it left. */
export async function recordStored(scene: Scene, redis: Redis) {
  const { database } = scene;
  await furnish(scene);
  const { stdout: setup } = await scene.spawn('setup --print').exited;
  await runSetupScript(scene, setup);
  const worker = await scene.spawn('worker').ready();
  const follow = async (variables = {}): Promise<CliProcess> => {
    const leader = await scene.spawn('run', { AFTERCOMMIT_CONCURRENCY: '0', ...variables }).ready();
    await leader.wait();
    return leader;
  };
  // A lost slot gives every index an epoch.
  await (await follow()).stop();
  await database.dropSlots();
  await (await follow()).stop();
  const run = await follow({ AFTERCOMMIT_REPAIR_RATE: '10' });
  await database.sql(fixture('followed.sql'));
  await run.wait();

  await database.sql(fixture('drifted.sql'));
  const reindex = scene.spawn('reindex readings --rate 10');
  const halfDone = `SELECT FROM aftercommit.generations WHERE phase = 'building' AND done >= 16 OR repair -> 'checkpoint' IS NOT NULL`;
  await until('half a rebuild, and a part of a repair', async () => (await database.sql(halfDone)).length === 2);
  await worker.stop();
  await database.sql(fixture('queued.sql'));
  type Origin = { id: string; lineage: string; role: string };
  const [origin] =
    await database.sql<Origin>(`SELECT id, current_user AS role, coalesce(lineage, concat_ws('-', home ->> 'systemIdentifier',
       upper(lpad(to_hex((home ->> 'timeline')::int), 8, '0')), home ->> 'databaseId')) AS lineage FROM aftercommit.installation`);
  const queues = `aftercommit:${origin?.id}:*`;
  await until('a live job and two others', async () => (await redis.keys(`${queues}:wait`)).length >= 3);
  await Promise.all([reindex.stop('SIGKILL'), run.stop('SIGKILL')]);

  const types = await database.sql('SELECT oid, typname AS name FROM pg_type WHERE typnamespace = 2200 ORDER BY oid');

  return {
    origin: { ...origin, database: database.name, types },
    setup,
    state: await readState(scene),
    indexes: await readIndexes(scene),
    redis: await readRedis(redis, [queues, `aftercommit:${database.name}:*`]),
  };
}
