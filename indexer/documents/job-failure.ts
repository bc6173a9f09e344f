import { CLOSED, SearchOutage } from '../search/errors.js';
import { describeBug } from '../support/bugs.js';
import { Failure, isBug, messageOf, Outage } from '../support/errors.js';
import type { Health } from '../support/health.js';
import type { Job, JobFailure } from './job.js';
import { NewerEpoch } from './versions.js';

/** An error as it travels to whoever sent the job. A bug is reported here, where its stack is. */
export function failureOf(error: unknown, rest: Job, health: Health, index?: string): JobFailure {
  const left = { unanswered: false, rest };
  if (isBug(error)) {
    health.bug(error, { index, generation: rest.generation, job: rest.id });
    return { ...left, bug: true, message: describeBug(error) };
  }
  const server = error instanceof Outage ? error.server : undefined;
  const status = error instanceof SearchOutage ? error.status : undefined;
  const suspects = error instanceof Outage ? error.suspects : undefined;
  const closed = error instanceof SearchOutage && error.type === CLOSED;
  const epoch = error instanceof NewerEpoch ? error.epoch : undefined;
  return { ...left, epoch, server, status, suspects, closed, message: messageOf(error) };
}

export function errorOf({ server, message }: JobFailure): Failure {
  return server ? new Outage(server, message) : new Failure(message);
}
