import type { Job, JobResult } from '../documents/job.js';
import type { Installation } from '../state/installation.js';
import { PRIORITIES, type Priority } from './job-queue.js';

/** Every queue key of an installation begins with this. */
export function installationPrefix({ name, id }: Installation): string {
  return `${name}:${id}:`;
}

/** The database's identity keeps apart a copy of the database, which has the same installation id, and a demoted primary. */
export function queuePrefix(installation: Installation): string {
  const { here, home } = installation;
  return (
    installationPrefix(installation) +
    [here.systemIdentifier, here.timeline, here.databaseId, home?.queue].filter(Boolean).join('-')
  );
}

/** A worker of another release would write wrongly. It reads other queues, and so stays idle. */
const PROTOCOL = 5;

export function queueName(priority: Priority, { track }: Pick<Job, 'track'>): string {
  return `${priority}-v${PROTOCOL}${track ? `-on-${track}` : ''}`;
}

/** The queues that a worker reads, if it can do the jobs of these tracks. */
export function queueNames(tracks: string[]): string[] {
  return PRIORITIES.flatMap((priority) => [undefined, ...tracks].map((track) => queueName(priority, { track })));
}

export interface Envelope {
  job: Job;
  /** The channel on which its sender listens. BullMQ's own waiters hang when Redis is emptied. */
  replyTo: string;
}

/** Without a result, it says that the job is still being worked on. */
export interface Reply {
  id: string;
  result?: JobResult;
}

export const HEARTBEAT_MS = 1500;
/** A job that is not waiting and has shown no sign of life for this long is sent again. */
export const ABANDONED_MS = 6000;
