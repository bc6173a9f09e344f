import { Snapshot } from '../postgres/snapshot.js';
import { queryOne } from '../postgres/sql.js';
import { epochAbove, versionOf } from '../search/epochs.js';
import { recordDoubt } from '../state/doubts.js';
import { awaitsEpoch, readGeneration } from '../state/generations.js';
import { epochSql } from '../state/repairs.js';
import type { Store } from '../state/store.js';
import { IndexFault, Outage } from '../support/errors.js';

/** A moment of the database, as one generation counts it. */
export interface Moment {
  snapshot: Snapshot;
  epoch: number;
  version: string;
}

export async function presentMoment(store: Store, generation: string): Promise<Moment> {
  const sql = `SELECT pg_current_snapshot()::text AS text, coalesce((${epochSql(store, generation)}), 0) AS epoch`;
  const { text, epoch } = await queryOne<{ text: string; epoch: number }>(store.db, sql);
  const snapshot = new Snapshot(text);
  return { snapshot, epoch, version: versionOf(epoch, snapshot.version) };
}

/** A write must be built again in a new epoch, which may still be `pending`. */
export class EpochOutage extends Outage {
  constructor(readonly pending = true) {
    super('search', 'The index is getting a new write alias.');
  }
}

/** The write alias of an epoch that has ended is missing just as that of a deleted index is. This tells the two apart. */
export async function inEpoch<T>(store: Store, generation: string, epoch: number, write: Promise<T>): Promise<T> {
  try {
    return await write;
  } catch (error) {
    const now = error instanceof IndexFault && (await readGeneration(store, generation));
    throw now && (awaitsEpoch(now) || now.epoch !== epoch) ? new EpochOutage(now.epoch === epoch) : error;
  }
}

/** So many empty transactions take the server a few milliseconds. */
const LARGEST_GAP = 2000n;
/** Keeps us ahead of a writer that goes on meanwhile. */
const LEAD = 50n;

/**
 * Sees that the next version lies above one that the index has. Mostly it does, as that is a later job's. But each update
 * from outside raises a version by one, which on a quiet database takes it past the count of transactions.
 */
export async function overtake(store: Store, generation: string, stored: bigint): Promise<void> {
  const gap = stored - BigInt((await presentMoment(store, generation)).version);
  if (gap <= 0n) return;
  if (gap > LARGEST_GAP) {
    await recordDoubt(store, generation, { leastEpoch: epochAbove(stored) });
    throw new EpochOutage();
  }
  await store.db.query(
    `DO $$BEGIN FOR n IN 1..${gap + LEAD} LOOP PERFORM pg_current_xact_id(); COMMIT; END LOOP; END$$`,
  );
}

export function highest(versions: Iterable<bigint>): bigint {
  return [...versions].reduce((a, b) => (a > b ? a : b), 0n);
}

/** Its sender is to send the job again. */
export class NewerEpoch extends Outage {
  constructor(readonly epoch: number) {
    super('postgres', 'The index has got a new write alias.');
  }
}
