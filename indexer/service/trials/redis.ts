// This folder holds what `doctor` tries on each server.
import { randomBytes } from 'node:crypto';
import type { Redis } from 'ioredis';
import { appendEvents, expireEvents, streamKey } from '../../events/redis-stream.js';
import { StreamReader } from '../../events/stream-reader.js';
import type { Definition } from '../../mapping/read/definition.js';
import type { RedisConfig } from '../../queue/redis-config.js';
import { ignoredAs } from '../../support/bugs.js';

/** In seconds, as Redis takes it. */
const BRIEFLY = 0.01;

const BRIEF_RETENTION = { eventsMaxLength: 1, eventsMaxAgeMs: 60_000 };

/** Redis 7 can be asked whether a command is allowed, which spares its ACL LOG a refusal. */
const MAY_ASK_LUA = `return (not redis.acl_check_cmd or redis.acl_check_cmd('INFO', 'memory')) and 1 or 0`;

async function tryEvents(redis: Redis, stream: { name: string; database: string; id: string }): Promise<void> {
  const reader = await StreamReader.open(redis, streamKey(stream), BRIEF_RETENTION);
  await appendEvents(redis, stream, [{ id: '', json: '{}' }], BRIEF_RETENTION);
  await reader.next();
  await expireEvents(redis, stream, BRIEF_RETENTION);
}

async function evictionPolicy(redis: Redis): Promise<string | undefined> {
  if (!(await redis.eval(MAY_ASK_LUA, 0))) return undefined;
  return /^maxmemory_policy:(\S+)/m.exec(await redis.info('memory'))?.[1];
}

/** Nothing if Redis keeps its keys, or does not say. */
export async function evictionWarning(config: RedisConfig | undefined): Promise<string | undefined> {
  if (!config) return undefined;
  const { withRedis } = await import('../../queue/redis.js');
  const policy = await withRedis(config, evictionPolicy).catch(ignoredAs('hosts may hide INFO'));
  if (!policy || policy === 'noeviction') return undefined;
  return (
    `Redis at ${config.label} has maxmemory-policy ${policy}, so it may evict queued jobs, which are sent again, and the ` +
    'stream of events, which are lost. Set maxmemory-policy noeviction, or give aftercommit a Redis of its own.'
  );
}

/** Does with Redis what a leader and a worker will, under keys of its own, which it removes. */
export async function tryRedis(config: RedisConfig | undefined, definitions: Definition[]): Promise<void> {
  if (!config) return;
  const { deleteKeys, withRedis } = await import('../../queue/redis.js');
  const { sendJobRound } = await import('../../queue/redis-trial.js');
  const id = `trial-${randomBytes(4).toString('hex')}`;
  const prefix = `${config.name}:${id}`;
  // An idle worker waits with this, and the trial's may never be idle.
  await withRedis(config, (redis) => redis.bzpopmin(`${prefix}:nothing`, BRIEFLY));
  try {
    await sendJobRound(config, prefix);
    if (definitions.some(({ events }) => events)) {
      await withRedis(config, (redis) => tryEvents(redis, { name: config.name, database: id, id }));
    }
  } finally {
    await withRedis(config, (redis) => deleteKeys(redis, `${prefix}:`));
  }
}
