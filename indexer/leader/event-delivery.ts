import type { Redis } from 'ioredis';
import type { SerializedEvent } from '../events/broadcast.js';
import { gapEvent } from '../events/gap.js';
import { appendEvents, claimStream, expireEvents, LONGEST_EXPIRY_PAUSE_MS } from '../events/redis-stream.js';
import type { Installation } from '../state/installation.js';
import { ignoredAs } from '../support/bugs.js';
import { isProgramError, Outage, UsageError } from '../support/errors.js';
import { retryOutages } from '../support/retry.js';
import { abortable, every } from '../support/time.js';
import type { Resources } from './resources.js';

const TOPIC = 'events';
const EXPIRY_TOPIC = 'expiry of events';
const SHORTEST_EXPIRY_PAUSE_MS = 500;

/** For a start, before it records the position that erases the gap's trace. */
export async function deliverGap(
  { config, broadcast }: Resources,
  installation: Installation,
  reason: string,
): Promise<void> {
  const events = [gapEvent(reason)];
  if (!config.redis) return broadcast.send(events);
  const { withRedis } = await import('../queue/redis.js');
  await withRedis(config.redis, async (redis) => {
    await claimStream(redis, installation);
    await appendEvents(redis, installation, events, config);
  });
}

/** With Redis, events go to its stream, and listeners read them from there. Without, they go to this process's listeners. */
export async function eventDelivery(
  { config, health, broadcast }: Resources,
  installation: Installation,
  signal: AbortSignal,
): Promise<(events: SerializedEvent[]) => Promise<void> | void> {
  const { redis: redisConfig } = config;
  if (!redisConfig) return (events) => broadcast.send(events);
  const { openRedis, redisOutage, withRedis } = await import('../queue/redis.js');
  const pauseMs = Math.min(LONGEST_EXPIRY_PAUSE_MS, Math.max(SHORTEST_EXPIRY_PAUSE_MS, config.eventsMaxAgeMs / 10));
  const shown = health.until(signal);
  void every(pauseMs, signal, () =>
    withRedis(redisConfig, (connection) => expireEvents(connection, installation, config)).then(
      () => shown.working(EXPIRY_TOPIC),
      (error: unknown) => {
        // The queue reports a Redis that is away.
        const refused = error instanceof Outage && error.cause instanceof Error && error.cause.name === 'ReplyError';
        if (refused) shown.warn(EXPIRY_TOPIC, `Old events are not removed. ${error.message}`);
      },
    ),
  );
  let redis: Redis | undefined;
  let claimed = false;
  const append = async (connection: Redis, events: SerializedEvent[]): Promise<void> => {
    // A copy that has started afresh since its start must not write to the original's stream.
    if (!claimed) await claimStream(connection, installation);
    claimed = true;
    await appendEvents(connection, installation, events, config);
  };
  return (events) =>
    retryOutages(health, TOPIC, signal, () => {
      redis ??= openRedis(redisConfig, signal, ignoredAs('the queue reports it'));
      return abortable(append(redis, events), signal).catch((error: unknown) => {
        throw error instanceof UsageError || isProgramError(error) ? error : redisOutage(redisConfig, error);
      });
    });
}
