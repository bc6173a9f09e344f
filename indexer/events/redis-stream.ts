import { randomInt } from 'node:crypto';
import type { Redis } from 'ioredis';
import type { Installation } from '../state/installation.js';
import { UsageError } from '../support/errors.js';
import type { SerializedEvent } from './broadcast.js';

/** The leader trims the stream at least this often. */
export const LONGEST_EXPIRY_PAUSE_MS = 30_000;

export interface Retention {
  eventsMaxLength: number;
  eventsMaxAgeMs: number;
}

type Owner = Pick<Installation, 'name' | 'database' | 'id'>;

export function streamKey({ name, database }: Pick<Installation, 'name' | 'database'>): string {
  return `${name}:${database}:events`;
}

function ownerKey(installation: Owner): string {
  return `${streamKey(installation)}:owner`;
}

export async function claimStream(redis: Redis, installation: Installation): Promise<void> {
  const key = ownerKey(installation);
  await redis.set(key, installation.id, 'NX');
  const owner = await redis.get(key);
  if (owner === null || owner === installation.id) return;
  throw new UsageError(
    `Another installation writes to the Redis stream ${streamKey(installation)}. Set another AFTERCOMMIT_NAME for ` +
      `this one. If the other is gone for good, delete the key ${key}.`,
  );
}

export async function releaseStream(redis: Redis, installation: Installation): Promise<void> {
  const owner = await redis.get(ownerKey(installation));
  if (owner === installation.id) await redis.del(streamKey(installation), ownerKey(installation));
}

/**
 * Gives the id of the last entry that the stream has had. A new stream starts from an id of its own, 0-RANDOM, so that
 * a reader can tell it from one that is gone. The key's own expiry is for when no leader is left to trim it.
 */
const HEAD_LUA = `
  local function head()
    local info = redis.call('EXISTS', KEYS[1]) == 1 and redis.call('XINFO', 'STREAM', KEYS[1]) or {}
    for at = 1, #info, 2 do
      if info[at] == 'last-generated-id' and info[at + 1] ~= '0-0' then return info[at + 1] end
    end
    redis.call('XADD', KEYS[1], 'MAXLEN', 0, ARGV[1], 'event', '')
    redis.call('PEXPIRE', KEYS[1], ARGV[2])
    return ARGV[1]
  end`;

/** Each entry names the one before it, so that any reader can see a hole. The claim is renewed, as Redis may have been emptied. */
const APPEND_LUA = `${HEAD_LUA}
  redis.call('SET', KEYS[2], ARGV[3], 'NX')
  local previous = head()
  for at = 5, #ARGV do
    previous = redis.call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[4], '*', 'event', ARGV[at], 'previous', previous)
  end
  redis.call('PEXPIRE', KEYS[1], ARGV[2])`;

/** By Redis's own clock, which gave the ids. */
const EXPIRE_LUA = `
  if (redis.call('GET', KEYS[2]) or ARGV[1]) ~= ARGV[1] then return end
  local now = redis.call('TIME')
  local oldest = math.max(0, now[1] * 1000 + math.floor(now[2] / 1000) - ARGV[2])
  redis.call('XTRIM', KEYS[1], 'MINID', string.format('%.0f', oldest))
  redis.call('PEXPIRE', KEYS[1], ARGV[3])`;

function lifetimeMs({ eventsMaxAgeMs }: Retention): number {
  return Math.ceil(eventsMaxAgeMs) + 2 * LONGEST_EXPIRY_PAUSE_MS;
}

function headArguments(retention: Retention): (string | number)[] {
  return [`0-${randomInt(1, 2 ** 47)}`, lifetimeMs(retention)];
}

/** All or none, so that a repeat keeps the order. */
export async function appendEvents(
  redis: Redis,
  owner: Owner,
  events: SerializedEvent[],
  retention: Retention,
): Promise<void> {
  const values = [...headArguments(retention), owner.id, retention.eventsMaxLength, ...events.map(({ json }) => json)];
  await redis.eval(APPEND_LUA, 2, streamKey(owner), ownerKey(owner), ...values);
}

export async function expireEvents(redis: Redis, owner: Owner, retention: Retention): Promise<void> {
  await redis.eval(
    EXPIRE_LUA,
    2,
    streamKey(owner),
    ownerKey(owner),
    owner.id,
    retention.eventsMaxAgeMs,
    lifetimeMs(retention),
  );
}

export async function headOf(redis: Redis, key: string, retention: Retention): Promise<string> {
  return (await redis.eval(`${HEAD_LUA} return head()`, 1, key, ...headArguments(retention))) as string;
}
