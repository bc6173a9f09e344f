import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { SerializedEvent } from '../events/broadcast.js';
import { gapEvent, LIVE_ID } from '../events/gap.js';
import { streamKey } from '../events/redis-stream.js';
import { StreamReader } from '../events/stream-reader.js';
import type { RedisConfig } from '../queue/redis-config.js';
import { readInstallation } from '../state/installation.js';
import { ignoredAs } from '../support/bugs.js';
import { messageOf } from '../support/errors.js';
import { log } from '../support/log.js';
import { abortable, childController, every, within } from '../support/time.js';
import type { Observer } from './observer.js';

export const MAX_LISTENERS = 100;
/** A listener that falls this far behind live events, or takes nothing for this long, is disconnected. */
const MAX_UNSENT_BYTES = 16 * 1024 * 1024;
const MAX_STALL_MS = 10_000;
/** Keeps proxies from closing a quiet connection. */
const PING_MS = 10_000;
const REDIS_ANSWER_MS = 5000;
const ROLE_CHECK_MS = 100;

/** Shared by all listeners, so that their backlogs do not multiply in memory. */
const frames = new WeakMap<SerializedEvent, Buffer>();

function frameOf(event: SerializedEvent): Buffer {
  const frame =
    frames.get(event) ?? Buffer.from(`${event.gap ? 'event: gap\n' : ''}id: ${event.id}\ndata: ${event.json}\n\n`);
  frames.set(event, frame);
  return frame;
}

function open(response: ServerResponse, closed: AbortSignal, resumeAt: string): void {
  response.writeHead(200, {
    'content-type': 'text/event-stream',
    'cache-control': 'no-store',
    'x-accel-buffering': 'no',
  });
  // An id without data is no event, but gives a listener that has had none yet a place to resume from.
  response.write(`: connected\nid: ${resumeAt}\n\n`);
  const timer = setInterval(() => response.write(': ping\n\n'), PING_MS);
  closed.addEventListener('abort', () => clearInterval(timer), { once: true });
}

function disconnectSlow(response: ServerResponse): void {
  if (!response.destroyed) log.warn('Disconnected an event listener that does not keep up.');
  response.destroy();
}

/** Serves `GET /events`. A listener never slows indexing: it reads at its own pace from Redis, or is buffered up to a limit. */
export class EventFeed {
  listeners = 0;

  constructor(private readonly observer: Observer) {}

  /** Resolves once the listener gets every event from now on. */
  async serve(response: ServerResponse, lastEventId: string | undefined): Promise<void> {
    const { observer } = this;
    const { redis } = observer.runtime.config;
    const term = observer.campaign?.leader?.signal;
    const closing = childController(...(term && !redis ? [term] : []));
    const closed = closing.signal;
    this.listeners++;
    response.once('close', () => {
      this.listeners--;
      closing.abort();
    });
    if (redis) return this.fromStream(redis, response, lastEventId, closed);
    open(response, closed, LIVE_ID);
    if (lastEventId)
      response.write(frameOf(gapEvent('without REDIS_URL, no events are kept for a listener that is away')));
    // A process that was still starting may find that another leads, and gets the events.
    if (!term)
      void every(ROLE_CHECK_MS, closed, () =>
        Promise.resolve(observer.campaign?.role === 'standby' && closing.abort()),
      );
    closed.addEventListener('abort', () => response.end(), { once: true });
    observer.runtime.broadcast.listen((event) => {
      if (response.writableLength > MAX_UNSENT_BYTES) disconnectSlow(response);
      else response.write(frameOf(event));
    }, closed);
  }

  private async fromStream(
    config: RedisConfig,
    response: ServerResponse,
    lastEventId: string | undefined,
    closed: AbortSignal,
  ): Promise<void> {
    const { openRedis } = await import('../queue/redis.js');
    const { runtime } = this.observer;
    const key = streamKey(await readInstallation(runtime.store));
    closed.throwIfAborted();
    const redis = openRedis(config, closed, ignoredAs('the connection is made again'));
    const opening = StreamReader.open(redis, key, runtime.config, lastEventId);
    const reader = await abortable(opening, AbortSignal.timeout(REDIS_ANSWER_MS));
    closed.throwIfAborted();
    open(response, closed, reader.position);
    const relay = async (): Promise<void> => {
      for (;;) {
        for (const event of await abortable(reader.next(), closed)) {
          if (response.write(frameOf(event))) continue;
          if (!(await within(MAX_STALL_MS, once(response, 'drain', { signal: closed }))))
            return disconnectSlow(response);
        }
      }
    };
    relay().catch((error: unknown) => {
      log.debug({ server: 'redis' }, `An event listener is disconnected, and may resume: ${messageOf(error)}`);
      response.destroy();
    });
  }
}
