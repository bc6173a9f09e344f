import { connect as connectPlainly, type Socket } from 'node:net';
import { connect as connectSecurely, type ConnectionOptions } from 'node:tls';
import type * as IoRedis from 'ioredis';
import type { Redis, RedisOptions } from 'ioredis';
import { isProgramError, UsageError, type Outage } from '../support/errors.js';
import { requirePackage } from '../support/require.js';
import { backoffMs, every, sleep, within } from '../support/time.js';
import type { RedisConfig } from './redis-config.js';
import { callsForNewConnection, redisOutage } from './redis-errors.js';

export { redisOutage };

const { AbstractConnector, Redis: Connection } = requirePackage('ioredis') as typeof IoRedis;

const PING_MS = 2000;
/** A connection that leaves a ping unanswered for this long is replaced. */
const SILENCE_MS = 5000;
const LONGEST_RECONNECT_MS = 2000;
const DISCONNECT_MS = 2000;

/** Neither ioredis nor BullMQ may ask for INFO, which hosted users lack. BullMQ reads its option from the connection. */
const WITHOUT_INFO = { enableReadyCheck: false, skipVersionCheck: true };

/** Runs `work` on a connection that is tried once. */
export async function withRedis<T>(config: RedisConfig, work: (redis: Redis) => Promise<T>): Promise<T> {
  const once = { lazyConnect: true, retryStrategy: () => null, commandTimeout: SILENCE_MS };
  const redis = new Connection({ ...config.options, ...WITHOUT_INFO, ...once });
  const failures: unknown[] = [];
  redis.on('error', (error) => failures.push(error));
  try {
    await redis.connect();
    await redis.ping();
    // When its database is refused, ioredis says so and goes on in database 0.
    if (failures.length > 0) throw failures[0];
    return await work(redis);
  } catch (error) {
    throw error instanceof UsageError || isProgramError(error) ? error : redisOutage(config, failures[0] ?? error);
  } finally {
    redis.disconnect();
  }
}

/** A write that changes nothing. A replica refuses it, and so does a cluster, as the keys lie in two slots. */
function writeNothing(redis: Redis, { name }: RedisConfig): Promise<unknown> {
  return redis.del(`${name}:nothing:1`, `${name}:nothing:2`);
}

/** Rejects unless the server is a single primary that lets us use our keys and channels. */
export function requireUsable(config: RedisConfig): Promise<void> {
  return withRedis(config, async (redis) => {
    await writeNothing(redis, config);
    await redis.publish(`${config.name}:nothing`, '');
  });
}

/** Connects only once the server can be used. Until then commands wait, where their errors would make BullMQ spin. */
function patientConnector(config: RedisConfig, signal: AbortSignal, onError: (outage: Outage) => void) {
  return class extends AbstractConnector {
    constructor() {
      super(DISCONNECT_MS);
    }

    async connect(): Promise<Socket> {
      this.connecting = true;
      for (let failures = 0; !(await this.isUsable()); failures++) {
        await sleep(backoffMs(failures, LONGEST_RECONNECT_MS), signal);
      }
      const { host, port = 0, tls } = config.options;
      this.stream = tls
        ? connectSecurely({ host, port, ...(tls as ConnectionOptions) })
        : connectPlainly({ host, port });
      // ioredis attaches its own listener a moment later, and looks here for what it missed.
      return this.stream.once('error', (error: Error) => {
        this.firstError = error;
      });
    }

    private async isUsable(): Promise<boolean> {
      const outage = await requireUsable(config).catch((error: Outage) => error);
      if (!this.connecting || signal.aborted) throw new Error('Connection is closed.');
      if (outage) onError(outage);
      return !outage;
    }
  };
}

/** A connection that reconnects by itself, also when it has gone silent or its server is demoted, until the signal fires. */
export function openRedis(config: RedisConfig, signal: AbortSignal, onError: (outage: Outage) => void): Redis {
  const options: RedisOptions = {
    ...config.options,
    ...WITHOUT_INFO,
    Connector: patientConnector(config, signal, onError),
    maxRetriesPerRequest: null,
    retryStrategy: (attempts) => backoffMs(attempts, LONGEST_RECONNECT_MS),
    reconnectOnError: (error) => {
      if (!callsForNewConnection(error)) return false;
      config.onRefusal?.(redisOutage(config, error));
      return true;
    },
  };
  const redis = new Connection(options);
  redis.on('error', (error) => signal.aborted || onError(redisOutage(config, error)));
  // BullMQ takes its listener off a copy that it closes, and ioredis would print a late error past our log.
  const duplicate = redis.duplicate.bind(redis);
  redis.duplicate = (override) => duplicate(override).on('error', () => undefined);
  signal.addEventListener('abort', () => redis.disconnect(), { once: true });
  void every(PING_MS, signal, async () => {
    if (redis.status === 'reconnecting' || redis.status === 'connecting') return;
    const { stream } = redis;
    // Any answer is a sign of life. The write shows a demotion to a connection that only listens.
    const answered = Promise.allSettled([redis.ping(), writeNothing(redis, config)]);
    if (!(await within(SILENCE_MS, answered)) && !signal.aborted)
      stream.destroy(new Error('the connection went silent'));
  });
  return redis;
}

export async function deleteKeys(redis: Redis, prefix: string): Promise<void> {
  for await (const keys of redis.scanStream({ match: `${prefix}*`, count: 1000 }) as AsyncIterable<string[]>) {
    if (keys.length > 0) await redis.unlink(keys);
  }
}
