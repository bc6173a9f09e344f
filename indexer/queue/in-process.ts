import type { Job, JobHandler, JobResult } from '../documents/job.js';
import { slotsByName } from '../support/serial.js';
import { abortable } from '../support/time.js';
import type { JobQueue, Priority } from './job-queue.js';

export class InProcessQueue implements JobQueue {
  private readonly slots;

  constructor(
    private readonly handler: JobHandler,
    concurrency: number,
  ) {
    this.slots = slotsByName(() => concurrency);
  }

  run(job: Job, priority: Priority, signal: AbortSignal): Promise<JobResult> {
    const attempt = this.slots(`${priority} ${job.track ?? ''}`, () => {
      signal.throwIfAborted();
      return this.handler(job);
    });
    return abortable(attempt, signal);
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}
