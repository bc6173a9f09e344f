import { Outage } from '../support/errors.js';
import type { Job, JobHandler } from './job.js';

/** Runs a job in a command's own process. Versions make that safe beside a leader. */
export async function runDirectly(handler: JobHandler, job: Job): Promise<void> {
  const { failure } = await handler(job);
  if (failure) throw failure.server ? new Outage(failure.server, failure.message) : new Error(failure.message);
}
