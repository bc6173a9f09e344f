import type { Queryable } from '../postgres/sql.js';
import { readServerFacts } from '../setup/server-facts.js';
import { freeSlot } from '../setup/slot.js';
import { recordStall } from '../state/installation.js';
import { addDriftToAll, anyDrift } from '../state/repairs.js';
import { commitMarker } from '../state/signals.js';
import { slotNameSql, type Store } from '../state/store.js';
import { Outage } from '../support/errors.js';
import { log } from '../support/log.js';

const LONGEST_STALL_SECONDS = 300;
/** A process that has just come gets this long to move the work, whatever went before. */
const NOTICED_AFTER_MS = 5000;
const LOOK_EVERY_MS = 2000;

const REASON = 'the slot was moved on, as it held more than AFTERCOMMIT_MAX_WAL_HELD';

/** Ends a term, so that the slot can be moved. */
export class TooMuchWal extends Outage {
  constructor() {
    super(
      'postgres',
      'The slot holds more than AFTERCOMMIT_MAX_WAL_HELD, and its oldest work has stalled. It is moved on.',
    );
  }
}

/**
 * Keeps an outage elsewhere from filling the database's disk. It outlives terms, as none may even begin while the search
 * server is away.
 */
export class WalLimit {
  private seen = { work: '', since: 0 };
  private lookedAt = -Infinity;

  constructor(private readonly maxBytes: number) {}

  /** Throws `TooMuchWal`. Without a term that reads the log, the oldest work is whatever follows the slot's position. */
  async check(control: Store, oldest: number | 'none' | 'unread'): Promise<void> {
    const now = performance.now();
    if (oldest === 'none' || now - this.lookedAt < LOOK_EVERY_MS) return;
    this.lookedAt = now;
    const [slot] = await control.query<{ position: string; held: number | null }>(
      `SELECT confirmed_flush_lsn::text AS position, (pg_current_wal_lsn() - restart_lsn)::float8 AS held
       FROM pg_replication_slots WHERE slot_name = ${slotNameSql('$1')}`,
      [control.name],
    );
    if (!slot) return;
    const work = `${slot.position} ${oldest === 'unread' ? 0 : oldest}`;
    if (work !== this.seen.work) this.seen = { work, since: now };
    if (now - this.seen.since < NOTICED_AFTER_MS) return;
    const seconds = (await recordStall(control, work)) + NOTICED_AFTER_MS / 1000;
    if (seconds > LONGEST_STALL_SECONDS && (slot.held ?? 0) > this.maxBytes) throw new TooMuchWal();
  }
}

/** With the lead held and the term ended. The next term finds the slot past the recorded position, which is a gap. */
export async function moveSlotOn(control: Store, db: Queryable): Promise<void> {
  const { slotName } = await readServerFacts(db, control.name);
  await addDriftToAll(control, anyDrift(REASON));
  await freeSlot(db, slotName);
  // WAL is let go of only up to a record of the running transactions, which takes a second move that is confirmed past it.
  for (let moves = 0; moves < 2; moves++) {
    await commitMarker(control);
    await db.query('SELECT pg_replication_slot_advance($1, pg_current_wal_flush_lsn())', [slotName]);
  }
  log.error({ server: 'postgres' }, `Every index will be repaired, and events are lost: ${REASON}.`);
}
