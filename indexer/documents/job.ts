import { randomUUID } from 'node:crypto';
import type { Key } from '../mapping/plan/plan.js';
import type { Server } from '../support/errors.js';
import type { StoredSource } from '../search/server.js';

/** Link values of changed rows, for one of a plan's sources. */
export interface Links {
  source: number;
  keys: Key[];
}

/** Goes with a retry, once the search server has been seen to take other documents. */
export interface Suspicion {
  /** Ids that become dead letters if they fail again. */
  blamed: string[];
  /** The job is itself the control, so nothing is known to pass. */
  isControl?: boolean;
}

/** Which documents of a generation to build again. It holds keys only, and may run any number of times. */
export interface Job {
  /** Names it in the logs of every process. */
  id?: string;
  generation: string;
  /** Transactions that every read must see. */
  xids: number[];
  /** Roots that may be gone: one without a row is deleted. */
  changed: Key[];
  /** Every routing seen for an id among `changed`. */
  routings: [id: string, routings: string[]][];
  /** Roots that were found by a query. If one is gone by now, its own change deletes it. */
  found: Key[];
  links: Links[];
  /** Keeps its bulk requests under this, so that they do not hold up others. */
  requestBytes?: number;
  suspicion?: Suspicion;
  /** It waits for its vectors, as no search meanwhile finds an earlier state of its documents. */
  patient?: boolean;
  /** The generation's, as its sender knows it. */
  epoch?: number;
  /** Likewise. See `trackOf`. */
  track?: string;
  /** Write only the documents that differ from the stored ones. */
  compare?: Omit<StoredSource, 'vectors'> & { vectors: [path: string, error: number][] };
  /** The source whose changes named its roots, if changes did. */
  source?: number;
}

export function jobFor(generation: string, content: Partial<Job>): Job {
  return { id: randomUUID(), generation, xids: [], changed: [], routings: [], found: [], links: [], ...content };
}

export interface JobFailure {
  /** The server to wait for. Without one, the fault is the index's own, or a bug. */
  server?: Server;
  /** The process that ran the job has reported it. */
  bug?: boolean;
  message: string;
  /** The search server's status, if it answered. */
  status?: number;
  /** Given if the fault may be some documents' own, with the ids of those that are known to fail. */
  suspects?: string[];
  /** The index is closed, which is somebody's intent. */
  closed?: boolean;
  /** Whether a write was sent that may yet be applied. */
  unanswered: boolean;
  /** What is left to do. */
  rest: Job;
}

export interface JobResult {
  written: number;
  /** Of those, by the source whose change first led to each. */
  bySource?: Record<number, number>;
  /** Links that lead to too many roots for one job. */
  fanOuts: Links[];
  failure?: JobFailure;
  /** A worker went silent over it, whose writes may yet be applied. */
  resent?: boolean;
}

export type JobHandler = (job: Job) => Promise<JobResult>;

/** Keys in a job, and so documents in a bulk request unless they are large. */
export const JOB_KEYS = 2000;
