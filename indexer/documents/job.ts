import { randomUUID } from 'node:crypto';
import type { Key } from '../mapping/plan/plan.js';
import type { Address } from '../search/server.js';
import type { Server } from '../support/errors.js';
import type { Equal } from './compare.js';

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
  /** Whose keys they are, if the generation has tenants. */
  tenant?: string;
  /** Transactions that every read must see. */
  xids: number[];
  /** Roots that may be gone: one without a row is deleted. */
  changed: Key[];
  /** Every routing seen for an id among `changed`. */
  routings: [id: string, routings: string[]][];
  /** Roots that were found by a query. If one is gone by now, its own change deletes it. */
  found: Key[];
  /** Where ids are listed: by the names of some of those keys, copies of their documents that no list need have. */
  copies?: [name: string, copies: Address[]][];
  links: Links[];
  /** Keeps its bulk requests under this, so that they do not hold up others. */
  requestBytes?: number;
  suspicion?: Suspicion;
  /** It waits for its vectors, as no search meanwhile finds an earlier state of its documents. */
  patient?: boolean;
  /** The generation's, as its sender knows it. It writes in no other, so a new epoch also shuts out a job that was given up. */
  epoch?: number;
  /** Likewise. See `trackOf`. */
  track?: string;
  /**
   * Spare the documents that the index has already. Short of `all`, a page of up to `blind` documents is written without a
   * look, and so is a large one whose sample differs.
   */
  compare?: 'all' | { blind: number };
  /**
   * A standby's state may be newer than the page's version. That is harmless where nobody searches yet, as each later change has
   * its own job. So it `fills` a generation that is being loaded, and only `scouts` for the documents that differ in any other.
   */
  standby?: 'fills' | 'scouts';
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
  /** The generation has this epoch by now. */
  epoch?: number;
  /** Whether a write was sent that may yet be applied. */
  unanswered: boolean;
  /** What is left to do. */
  rest: Job;
}

export type Roots = Pick<Job, 'changed' | 'routings' | 'found' | 'copies'>;

/** Numbers of documents. Those that were not `compared` are written. */
export type Work = Record<'built' | 'compared' | 'equal' | 'written', number>;

/** The ids that a page wrote or deleted, or tried to. */
export interface Touched {
  version: string;
  ids: string[];
  /** Those that are known to have no document now. */
  deleted: string[];
}

export interface JobResult {
  written: number;
  /** By the source whose change first led to each document. */
  bySource?: Record<number, Work>;
  touched?: Touched[];
  /** What it left as it was. That is right only if no other job was about to write it. */
  equal?: Roots;
  /** The same as the index showed it, which may have been a copy that lags. */
  seen?: Equal[];
  /** Links with far more roots than keys. */
  wide?: { links: Links; roots: number }[];
  /** Links that lead to too many roots for one job. */
  fanOuts: Links[];
  failure?: JobFailure;
  /** A worker went silent over it, whose writes may yet be applied. */
  resent?: boolean;
}

export type JobHandler = (job: Job) => Promise<JobResult>;

/** Keys in a job, and so documents in a bulk request unless they are large. */
export const JOB_KEYS = 2000;

/** Links with so many more roots than keys are wide. */
export const WIDE_ROOTS = 25;
