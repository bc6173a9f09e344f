import { queuePrefix } from '../queue/bullmq-protocol.js';
import { InProcessQueue } from '../queue/in-process.js';
import type { JobQueue } from '../queue/job-queue.js';
import type { Installation } from '../state/installation.js';
import type { Resources } from './resources.js';

export async function openQueue(runtime: Resources, installation: Installation): Promise<JobQueue> {
  const { redis, concurrency } = runtime.config;
  const handler = await runtime.jobHandler();
  if (!redis) return new InProcessQueue(handler, concurrency);
  // Loaded on demand: it takes a noticeable part of a start.
  const { BullMqQueue } = await import('../queue/bullmq-queue.js');
  return new BullMqQueue({ redis, prefix: queuePrefix(installation), concurrency, handler, health: runtime.health });
}
