import type { Outage } from '../support/errors.js';
import { backoffMs } from '../support/time.js';
import type { Creation } from '../load/creation.js';

/** How an index's latest rebuilds went. It is all that a leader remembers of the index, and the next starts without. */
export interface Attempts {
  /** In a row. */
  failures: number;
  failure: string;
  /** By `performance.now()`. */
  retryAt: number;
  /** What made the last one stale before it was done. */
  interruptedBy?: string;
  /** What keeps the next one from starting, and the index that it has begun to create. */
  outage?: Outage;
  creation?: Creation;
}

export const NO_ATTEMPTS: Attempts = { failures: 0, failure: '', retryAt: 0 };

/** A single failure may be a race with DDL. */
const FAILURES_THAT_BREAK = 2;
const LONGEST_PAUSE_MS = 15_000;
/** About one try in each pass of an idle leader. */
const OUTAGE_PAUSE_MS = 900;

export function keepsFailing({ failures }: Attempts): boolean {
  return failures >= FAILURES_THAT_BREAK;
}

export function isPaused({ retryAt }: Attempts, now: number): boolean {
  return now < retryAt;
}

/** A `certain` failure is no race, and needs no second one to be believed. */
export function afterFailure(before: Attempts, failure: string, now: number, { certain = false } = {}): Attempts {
  const after = {
    ...before,
    outage: undefined,
    failure,
    failures: before.failures + (certain ? FAILURES_THAT_BREAK : 1),
  };
  return { ...after, retryAt: keepsFailing(after) ? now + backoffMs(after.failures + 2, LONGEST_PAUSE_MS) : 0 };
}

/** Waiting cures an outage, so it counts as no failure. */
export function afterOutage(before: Attempts, outage: Outage, now: number): Attempts {
  return { ...before, outage, retryAt: now + OUTAGE_PAUSE_MS };
}
