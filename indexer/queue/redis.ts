import { Redis } from 'ioredis';
import { isCertificateError, messageOf, Outage, UsageError } from '../support/errors.js';
import { backoffMs, every, within } from '../support/time.js';
import type { RedisConfig } from './redis-config.js';

const PING_MS = 2000;
/** A connection that leaves a ping unanswered for this long is replaced. */
const SILENCE_MS = 5000;
const LONGEST_RECONNECT_MS = 2000;

export function redisOutage({ label }: RedisConfig, error: unknown): Outage {
  const certificate = isCertificateError(error);
  const refused = /^(WRONGPASS|NOAUTH|NOPERM|ERR AUTH|ERR invalid password)/.test(messageOf(error));
  let fix = 'Check REDIS_URL and that the server is up.';
  if (certificate) fix = 'Set REDIS_CA_FILE to its CA, and use the host name that is certified.';
  if (refused) fix = 'Check the user and password in REDIS_URL.';
  const message = `Cannot use Redis at ${label}: ${messageOf(error).replace(/\.$/, '')}. ${fix}`;
  return new Outage('redis', message, certificate || refused);
}

/** A connection that reconnects by itself, also when it has gone silent, until the signal fires. */
export function openRedis(config: RedisConfig, signal: AbortSignal, onError: (outage: Outage) => void): Redis {
  const redis = new Redis({
    ...config.options,
    maxRetriesPerRequest: null,
    retryStrategy: (attempts) => backoffMs(attempts, LONGEST_RECONNECT_MS),
  });
  redis.on('error', (error) => onError(redisOutage(config, error)));
  signal.addEventListener('abort', () => redis.disconnect(), { once: true });
  void every(PING_MS, signal, async () => {
    if (redis.status === 'reconnecting' || redis.status === 'connecting') return;
    const { stream } = redis;
    const answered = redis.ping().catch(() => undefined);
    if (!(await within(SILENCE_MS, answered)) && !signal.aborted)
      stream.destroy(new Error('the connection went silent'));
  });
  return redis;
}

/** Runs `work` on a connection that is tried once. */
export async function withRedis<T>(config: RedisConfig, work: (redis: Redis) => Promise<T>): Promise<T> {
  const redis = new Redis({
    ...config.options,
    lazyConnect: true,
    retryStrategy: () => null,
    commandTimeout: SILENCE_MS,
  });
  let cause: unknown;
  redis.on('error', (error) => (cause ??= error));
  try {
    await redis.connect();
    await redis.ping();
    return await work(redis);
  } catch (error) {
    throw error instanceof UsageError ? error : redisOutage(config, cause ?? error);
  } finally {
    redis.disconnect();
  }
}

export async function deleteKeys(redis: Redis, prefix: string): Promise<void> {
  for await (const keys of redis.scanStream({ match: `${prefix}*`, count: 1000 }) as AsyncIterable<string[]>) {
    if (keys.length > 0) await redis.unlink(keys);
  }
}
