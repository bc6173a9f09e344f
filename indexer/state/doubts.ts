/**
 * A *doubt* says that a write whose end nobody saw may yet land. The leader then gives the generation a new epoch, whose
 * write alias shuts that write out. A doubt's time is that of the oldest delete which such a write could undo.
 */
import { literal } from '../postgres/sql.js';
import { addDriftsSql } from './repairs.js';
import { wakeLeaderSql } from './signals.js';
import type { Store } from './store.js';
import type { Drift } from './stored.js';

export interface Doubt {
  /** How long ago. Left out, no delete is at stake. */
  ageMs?: number;
  /** The epoch that passes a version which another writer has left. */
  leastEpoch?: number;
}

export async function recordDoubt(store: Store, generation: string, { ageMs, leastEpoch = 0 }: Doubt): Promise<void> {
  await store.query(
    `UPDATE state.generations SET least_epoch = greatest(least_epoch, $3),
       doubted_at = least(doubted_at, coalesce(now() - $2::float8 * interval '1 ms', 'infinity'))
     WHERE id = $1 RETURNING ${wakeLeaderSql(store)}`,
    [generation, ageMs, leastEpoch],
  );
}

/**
 * For a term's start, if the term before did not see its last writes end. What held the slot is read again, and so is put
 * right anyway. Loads, repairs and retries are not; their writes were built up to a minute before the last report.
 */
export const DOUBTED_AFTER_TERM_SQL = `(
  SELECT CASE WHEN phase = 'building' OR repair IS NOT NULL OR id_has_letters OR id_has_tenant_work THEN reported_at - interval '1 min' ELSE 'infinity' END
  FROM state.installation, (SELECT EXISTS (SELECT FROM state.dead_letters WHERE generation = generations.id)) letters(id_has_letters),
    (SELECT EXISTS (SELECT FROM state.tenants t WHERE generation = generations.id AND (drift IS NOT NULL OR t.state = 'gone'))) work(id_has_tenant_work)
  WHERE writing)`;

export async function recordWritesEnded(store: Store): Promise<void> {
  await store.query('UPDATE state.installation SET writing = false');
}

const LATE_WRITE: Drift = { reason: 'a late write may have brought back a deleted document', rows: [], strays: true };

/** Ends a generation's doubt. If the search server may have forgotten a delete meanwhile, strays are looked for. */
export async function recordEpoch(store: Store, generation: string, epoch: number, remembersMs: number): Promise<void> {
  const drifts = `CASE WHEN doubted_at < now() - $3::float8 * interval '1 ms' THEN $4 ELSE '[]' END`;
  await store.query(
    `UPDATE state.generations SET epoch = $2, doubted_at = NULL, ${addDriftsSql(`(${drifts})`)} WHERE id = $1`,
    [generation, epoch, remembersMs, JSON.stringify([LATE_WRITE])],
  );
}

/** A command that writes documents itself is listed meanwhile, under the name of a lock that it holds. */
export async function enlistCommand(store: Store, generation: string, command: string): Promise<void> {
  await store.query('UPDATE state.generations SET commands = commands || $2::text WHERE id = $1', [
    generation,
    command,
  ]);
}

export async function dischargeCommand(
  store: Store,
  generation: string,
  command: string,
  { ended }: { ended: boolean },
): Promise<void> {
  await store.query(
    `UPDATE state.generations SET commands = array_remove(commands, $2),
       doubted_at = CASE WHEN $3 THEN doubted_at ELSE '-infinity' END
     WHERE id = $1 AND $2 = ANY(commands)`,
    [generation, command, ended],
  );
}

/**
 * The generation's beat, if a page may be compared with it: the leader knows every writer, and it is no load, which would
 * find nothing. For the statement that gives a page its snapshot.
 */
export function comparableSql(store: Store, generation: string): string {
  return `SELECT beat FROM ${store.schema}.generations
    WHERE id = ${literal(generation)} AND doubted_at IS NULL AND commands = '{}' AND (phase = 'live' OR repair IS NOT NULL)`;
}
