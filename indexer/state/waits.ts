import { randomUUID } from 'node:crypto';
import { Failure } from '../support/errors.js';
import { ignoredAs } from '../support/bugs.js';
import { sleep } from '../support/time.js';
import { wakeLeaderSql } from './signals.js';
import type { Store } from './store.js';

export interface WaitRequest {
  refresh: boolean;
  /** Without them, it is for all indexes, and for the events. */
  indexes?: string[] | null;
  /** Where an index has tenants, it is for these alone. */
  tenants?: string[] | null;
}

/** How a wait ended. Every index but the broken ones has caught up. */
export interface WaitOutcome {
  deadLetters: number;
  broken: string[];
}

const LONGEST_POLL_MS = 200;

/** Asks whoever leads, now or later, to wait on our behalf. */
export async function askLeader(
  store: Store,
  { refresh, indexes, tenants }: WaitRequest,
  signal: AbortSignal,
): Promise<WaitOutcome> {
  const id = randomUUID();
  await store.query(
    `WITH asked AS (INSERT INTO state.waits (id, refresh, indexes, tenants) VALUES ($1, $2, $3, $4)),
          abandoned AS (DELETE FROM state.waits WHERE asked_at < now() - interval '7 days')
     SELECT ${wakeLeaderSql(store)}`,
    [id, refresh, indexes, tenants],
  );
  try {
    for (let pause = 5; ; pause = Math.min(pause * 1.5, LONGEST_POLL_MS)) {
      await sleep(pause, signal);
      const sql = 'SELECT outcome FROM state.waits WHERE id = $1';
      const [row] = await store.query<{ outcome: WaitOutcome | null }>(sql, [id]);
      if (!row) throw new Failure('The request to the leader was lost.');
      if (row.outcome) return row.outcome;
    }
  } finally {
    await store.query('DELETE FROM state.waits WHERE id = $1', [id]).catch(ignoredAs('a later wait clears it away'));
  }
}

export function readOpenWaits(store: Store): Promise<(WaitRequest & { id: string })[]> {
  return store.query('SELECT id, refresh, indexes, tenants FROM state.waits WHERE outcome IS NULL');
}

export async function answerWait(store: Store, id: string, outcome: WaitOutcome): Promise<void> {
  await store.query('UPDATE state.waits SET outcome = $2 WHERE id = $1', [id, JSON.stringify(outcome)]);
}

/** Commits a row that is no open wait, and takes it away after `work`. A standby that shows it has every earlier commit. */
export async function withMark<T>(store: Store, work: (shownSql: string) => Promise<T>): Promise<T> {
  const id = randomUUID();
  await store.query(`INSERT INTO state.waits (id, refresh, outcome) VALUES ($1, false, '{}')`, [id]);
  try {
    return await work(`SELECT FROM ${store.schema}.waits WHERE id = '${id}'`);
  } finally {
    await store.query('DELETE FROM state.waits WHERE id = $1', [id]).catch(ignoredAs('a later wait clears it away'));
  }
}
