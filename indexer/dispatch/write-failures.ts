import type { JobFailure } from '../documents/job.js';

export interface WriteFailure {
  /** By `performance.now()`. */
  since: number;
  message: string;
  bug: boolean;
}

const TOO_MANY_REQUESTS = 429;

/** For each generation, since when nothing of it could be written for a cause that may be its own. */
export class WriteFailures {
  private readonly failures = new Map<string, WriteFailure>();

  of(generation: string): WriteFailure | undefined {
    return this.failures.get(generation);
  }

  /** Takes the end of each attempt. A server that is busy, or whose disk is full, is never one index's fault, and a closed index is waited for. */
  record(generation: string, failure?: Pick<JobFailure, 'server' | 'status' | 'message' | 'bug' | 'closed'>): void {
    const bug = failure?.bug === true;
    if (failure && (bug || (failure.server === 'search' && failure.status !== TOO_MANY_REQUESTS && !failure.closed))) {
      const since = this.failures.get(generation)?.since ?? performance.now();
      this.failures.set(generation, { since, message: failure.message, bug });
    } else this.failures.delete(generation);
  }
}
