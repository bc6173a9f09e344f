import type * as BullMq from 'bullmq';
import type { JobHandler } from '../documents/job.js';
import type { Health } from '../support/health.js';
import { requirePackage } from '../support/require.js';
import { every, within } from '../support/time.js';
import { HEARTBEAT_MS, queueNames, type Envelope, type Reply } from './bullmq-protocol.js';
import type { RedisConfig } from './redis-config.js';
import { openRedis } from './redis.js';
import { takeOut } from '../support/collections.js';

export interface WorkerOptions {
  redis: RedisConfig;
  prefix: string;
  concurrency: number;
  handler: JobHandler;
  health: Health;
}

/** A sender in the same process, whose replies need not go through Redis. */
export interface LocalSender {
  channel: string;
  receive: (reply: Reply) => void;
}

export interface Workers {
  /** Takes the jobs of exactly these tracks, beside those that have none. */
  serve(tracks: string[]): void;
  /** Takes no more jobs, and gives the running ones some time. */
  close(drainMs: number): Promise<void>;
}

const { Worker } = requirePackage('bullmq') as typeof BullMq;

const TOPIC = 'redis workers';

export function startWorkers(options: WorkerOptions, local?: LocalSender): Workers {
  const { redis, prefix, concurrency, handler, health } = options;
  const closing = new AbortController();
  const connection = openRedis(redis, closing.signal, (outage) => health.waiting(TOPIC, outage));
  connection.on('ready', () => health.working(TOPIC));
  const running = new Map<string, string>();
  const reply = (channel: string, message: Reply): void => {
    if (channel === local?.channel) return local.receive(message);
    // A reply that is lost makes the leader send the job again.
    if (connection.status === 'ready') connection.publish(channel, JSON.stringify(message)).catch(() => undefined);
  };

  const process = async ({ id = '', data }: { id?: string; data: Envelope }): Promise<void> => {
    running.set(id, data.replyTo);
    try {
      reply(data.replyTo, { id, result: await handler(data.job) });
    } finally {
      running.delete(id);
    }
  };
  const workers = new Map<string, BullMq.Worker<Envelope>>();
  const serve = (tracks: string[]): void => {
    const names = concurrency > 0 && !closing.signal.aborted ? queueNames(tracks) : [];
    for (const worker of takeOut(workers, (name) => !names.includes(name))) worker.close().catch(() => undefined);
    // The leader sends an abandoned job again, so BullMQ only has to clear it away.
    const settings = { connection, prefix, concurrency, maxStalledCount: 0, drainDelay: 2, runRetryDelay: 500 };
    for (const name of names) {
      // Connection errors are reported by the connection itself.
      if (!workers.has(name))
        workers.set(
          name,
          new Worker<Envelope>(name, process, settings).on('error', () => undefined),
        );
    }
  };
  serve([]);
  void every(HEARTBEAT_MS, closing.signal, () => {
    for (const [id, channel] of running) reply(channel, { id });
    return Promise.resolve();
  });

  return {
    serve,
    async close(drainMs) {
      const reachable = connection.status === 'ready' && drainMs > 0;
      const closed = Promise.all([...workers.values()].map((worker) => worker.close(!reachable)));
      await within(reachable ? drainMs : 500, closed);
      closing.abort();
      health.working(TOPIC);
    },
  };
}
