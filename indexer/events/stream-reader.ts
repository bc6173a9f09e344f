import type { Redis } from 'ioredis';
import type { SerializedEvent } from './broadcast.js';
import { gapEvent, isGap } from './gap.js';
import { headOf, type Retention } from './redis-stream.js';

/** Entries read at once; a part may be a few hundred kilobytes. */
const READ_COUNT = 20;
/** Shorter than the silence after which a connection is replaced. */
const BLOCK_MS = 1000;
const STREAM_ID = /^\d{1,19}-\d{1,19}$/;
/** Asks for all events that the stream has ever had. */
const START = '0-0';
const GONE = 'events have expired or were trimmed, or Redis has lost them';

/** One listener's place in the Redis stream. Wherever the stream does not go on from there, it gives a gap. */
export class StreamReader {
  /** Read before the next entries are, and only while none are coming. */
  private head?: string;
  private pending: SerializedEvent[] = [];

  private constructor(
    private readonly redis: Redis,
    private readonly key: string,
    private readonly retention: Retention,
    public position: string,
  ) {}

  /** Without an id, it begins with the next event. */
  static async open(redis: Redis, key: string, retention: Retention, lastEventId?: string): Promise<StreamReader> {
    const head = await headOf(redis, key, retention);
    const resumes = lastEventId !== undefined && STREAM_ID.test(lastEventId);
    const reader = new StreamReader(redis, key, retention, resumes ? lastEventId : head);
    reader.head = head;
    if (lastEventId && !resumes) reader.pending = [gapEvent('Last-Event-ID is no id of the Redis stream', head)];
    return reader;
  }

  /** The next events, or none if none comes soon. It blocks the connection. */
  async next(): Promise<SerializedEvent[]> {
    const { redis, key, head } = this;
    if (this.pending.length > 0) return this.pending.splice(0);
    const streams = await redis.xread('COUNT', READ_COUNT, 'BLOCK', BLOCK_MS, 'STREAMS', key, this.position);
    const entries = streams?.[0]?.[1] ?? [];
    this.head = entries.length === 0 ? await headOf(redis, key, this.retention) : undefined;
    // What was there before the read, and did not come, is gone.
    if (entries.length === 0) return head === undefined ? [] : this.skipTo(head);

    const events: SerializedEvent[] = [];
    for (const [id, [, json = '', , previous]] of entries) {
      if (previous !== undefined) events.push(...this.skipTo(previous));
      else if (id === entries[0]?.[0] && !(await this.isStillThere())) events.push(gapEvent(GONE, this.position));
      events.push({ id, json, gap: isGap(json) });
      this.position = id;
    }
    return events;
  }

  private skipTo(id: string): SerializedEvent[] {
    const goesOn = id === this.position || (this.position === START && id.startsWith('0-'));
    this.position = id;
    return goesOn ? [] : [gapEvent(GONE, id)];
  }

  /** For an entry that names none before it. A trim takes the oldest first. */
  private async isStillThere(): Promise<boolean> {
    return (await this.redis.xrange(this.key, this.position, this.position)).length > 0;
  }
}
