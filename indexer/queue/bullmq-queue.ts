import { randomUUID } from 'node:crypto';
import type * as BullMq from 'bullmq';
import type { Redis } from 'ioredis';
import type { Job, JobResult } from '../documents/job.js';
import { isProgramError } from '../support/errors.js';
import { log } from '../support/log.js';
import { requirePackage } from '../support/require.js';
import { abortable, every, within } from '../support/time.js';
import { ABANDONED_MS, queueName, type Envelope, type Reply } from './bullmq-protocol.js';
import { startWorkers, type WorkerOptions, type Workers } from './bullmq-workers.js';
import type { JobQueue, Priority } from './job-queue.js';
import { openRedis, redisOutage } from './redis.js';

const { Queue } = requirePackage('bullmq') as typeof BullMq;

const LOST_JOB_CHECK_MS = 500;
const TOPIC = 'redis queue';
/** A job goes from its queue to a first heartbeat, or from its reply to our ears, in less than this. */
const VANISHED_MS = 1000;

interface Sent {
  job: Job;
  priority: Priority;
  resolve: (result: JobResult) => void;
  /** The ids under which it was sent; the last is the current one. An answer to any will do. */
  ids: string[];
  lastSign: number;
}

/** Sends jobs through BullMQ, and works on them too. Redis is not trusted to keep them: what vanishes is sent again. */
export class BullMqQueue implements JobQueue {
  private readonly closing = new AbortController();
  private readonly channel: string;
  private readonly connection: Redis;
  private readonly queues = new Map<string, BullMq.Queue<Envelope>>();
  private readonly workers: Workers;
  private readonly subscribed: Promise<unknown>;
  private readonly tracks = new Set<string>();
  private readonly sent = new Map<string, Sent>();

  constructor(private readonly options: WorkerOptions) {
    const { redis, prefix, health } = options;
    const { signal } = this.closing;
    const open = (): Redis => openRedis(redis, signal, (outage) => health.waiting(TOPIC, outage));
    this.channel = `${prefix}:replies:${randomUUID()}`;
    this.connection = open();
    const listener = open().on('message', (_, message) => this.receive(JSON.parse(message) as Reply));
    this.subscribed = listener.subscribe(this.channel).catch((error) => this.report(error));
    for (const connection of [this.connection, listener]) connection.on('ready', () => health.working(TOPIC));
    this.workers = startWorkers(options, { channel: this.channel, receive: (reply) => this.receive(reply) });
    void every(LOST_JOB_CHECK_MS, signal, () =>
      within(
        ABANDONED_MS,
        this.resendLostJobs().catch((error) => this.reportIfBug(error)),
      ),
    );
  }

  async run(job: Job, priority: Priority, signal: AbortSignal): Promise<JobResult> {
    await abortable(this.subscribed, signal);
    if (job.track && !this.tracks.has(job.track)) this.workers.serve([...this.tracks.add(job.track)]);
    let sent!: Sent;
    const result = new Promise<JobResult>((resolve) => (sent = { job, priority, resolve, ids: [], lastSign: 0 }));
    this.send(sent);
    try {
      return await abortable(result, signal);
    } finally {
      for (const id of sent.ids) this.sent.delete(id);
    }
  }

  async close(): Promise<void> {
    await this.workers.close(0);
    await within(500, Promise.all([...this.queues.values()].map((queue) => queue.close())));
    this.closing.abort();
    this.options.health.working(TOPIC);
  }

  private queueOf({ priority, job }: Sent): BullMq.Queue<Envelope> {
    const name = queueName(priority, job);
    const { connection, options } = this;
    const settings = {
      connection,
      prefix: options.prefix,
      skipVersionCheck: true,
      streams: { events: { maxLen: 100 } },
    };
    // Connection errors are reported by the connection itself.
    const queue = this.queues.get(name) ?? new Queue<Envelope>(name, settings).on('error', () => undefined);
    this.queues.set(name, queue);
    return queue;
  }

  private send(sent: Sent): void {
    // BullMQ's own ids start again at 1 when Redis is emptied.
    const jobId = randomUUID();
    sent.ids.push(jobId);
    sent.lastSign = Infinity;
    this.sent.set(jobId, sent);
    this.queueOf(sent)
      .add('job', { job: sent.job, replyTo: this.channel }, { jobId, removeOnComplete: true, removeOnFail: true })
      .then(
        () => this.options.health.working(TOPIC),
        (error) => this.report(error),
      )
      .finally(() => (sent.lastSign = performance.now()));
  }

  private report(error: unknown): void {
    if (!this.closing.signal.aborted) this.options.health.waiting(TOPIC, redisOutage(this.options.redis, error));
  }

  /** What Redis itself does wrong shows on the connection, or when a job is sent. */
  private reportIfBug(error: unknown): void {
    if (isProgramError(error)) this.options.health.bug(error);
  }

  private receive({ id, result }: Reply): void {
    const sent = this.sent.get(id);
    if (!sent) return;
    sent.lastSign = performance.now();
    if (result) sent.resolve({ ...result, resent: sent.ids.length > 1 });
  }

  private async resendLostJobs(): Promise<void> {
    if (this.connection.status !== 'ready') return;
    for (const sent of new Set(this.sent.values())) {
      const id = sent.ids.at(-1) ?? '';
      const quietFor = (): number => performance.now() - sent.lastSign;
      if (quietFor() < VANISHED_MS) continue;
      const state = await this.queueOf(sent).getJobState(id);
      if (state === 'waiting') sent.lastSign = performance.now();
      // The reply to a job that has just finished comes on another connection, and may be a moment behind.
      else if (quietFor() > (state === 'active' ? ABANDONED_MS : 2 * VANISHED_MS) && this.sent.has(id)) {
        log.warn(
          { generation: sent.job.generation, job: sent.job.id, server: 'redis' },
          state === 'active' ? 'A worker went silent; sending its job again.' : 'A job vanished; sending it again.',
        );
        this.send(sent);
      }
    }
  }
}
