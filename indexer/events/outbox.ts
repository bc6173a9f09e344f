// This folder tells listeners of each commit, once its documents are written.
import {
  EventRecorder,
  givesEvents,
  type FeedsOf,
  type Recorder,
  type Transaction,
} from '../capture/event-recorder.js';
import type { Hold, Ledger } from '../capture/ledger.js';
import type { Change } from '../capture/pgoutput.js';
import { holding, type Spill } from '../capture/spill.js';
import { counters } from '../support/counters.js';
import type { Health } from '../support/health.js';
import { testable } from '../support/time.js';
import type { SerializedEvent } from './broadcast.js';
import { LeftEvents } from './left-events.js';
import { SecondReading, type SecondStream } from './second-reading.js';

const EVENTS_AT_ONCE = 500;
const EVENT_OVERHEAD_BYTES = 150;
/** More than this is spilled, and no more is sent at once. */
const KEPT_CHARACTERS = 2 * 1024 * 1024;
/** The events' share of the ledger. Further ones are left in the log. */
const MOST_BYTES = testable('OUTBOX_BYTES', 6 * 1024 * 1024);
const NO_ROOM =
  'Other indexes may wait for a slow one, whose events need a second replication slot and connection. ' +
  'Raise max_replication_slots and max_wal_senders, and restart PostgreSQL.';

export interface OutboxParts {
  ledger: Ledger;
  spill: Spill;
  health: Health;
  /** Absent if the server has no room for another. */
  secondStream?: SecondStream;
  transactionOf: (begin: Transaction) => Transaction;
}

type Kept = { take: () => SerializedEvent; characters: number; hold: Hold };

function isOneDelivery(count: number, characters: number): boolean {
  return count >= EVENTS_AT_ONCE || characters >= KEPT_CHARACTERS;
}

/** Keeps events in commit order until their documents are written, and holds the slot until they are delivered. */
export class Outbox implements Recorder {
  private readonly waiting: (Kept | LeftEvents)[] = [];
  private recorder = new EventRecorder((event) => this.add(event));
  private left?: LeftEvents;
  private changes = 0;
  private characters = 0;
  private bytes = 0;
  private pauses = 0;
  private hasWarned = false;

  constructor(private readonly parts: OutboxParts) {}

  take(transaction: Transaction, change: Change, feedsOf: FeedsOf): void {
    const { commitLsn } = transaction;
    if (!this.left?.covers(commitLsn))
      this.left = this.bytes > MOST_BYTES && givesEvents(change, feedsOf) ? this.leave(commitLsn) : undefined;
    if (this.left) this.left.leave({ commitLsn, change: this.changes }, change, feedsOf);
    else this.recorder.take(transaction, change, feedsOf);
    this.changes++;
  }

  commit(transaction: Transaction): void {
    this.recorder.commit(transaction);
    this.changes = 0;
  }

  add(event: SerializedEvent): void {
    const { ledger, spill } = this.parts;
    // A gap belongs to no commit, and must not count as lag since the last one.
    if (event.gap) ledger.begin(Date.now());
    this.left?.close();
    const hold = ledger.hold('events');
    const characters = event.json.length;
    this.characters += characters;
    const spilled = this.characters > KEPT_CHARACTERS && !spill.isHalfFull ? spill.put(event) : undefined;
    ledger.addBytes(hold, (spilled ? 0 : characters) + EVENT_OVERHEAD_BYTES);
    this.bytes += hold.bytes;
    this.waiting.push({ take: spilled ?? holding(event), characters, hold });
    ledger.changes.notify();
  }

  /** Sends nothing during `work`, unless memory runs out first: the log must flow for the work to end. */
  async heldDuring(work: () => Promise<void>): Promise<void> {
    this.pauses++;
    try {
      await work();
    } finally {
      this.pauses--;
      this.parts.ledger.changes.notify();
    }
  }

  async run(send: (events: SerializedEvent[]) => Promise<void> | void, signal: AbortSignal): Promise<never> {
    const { waiting, parts } = this;
    const { ledger, secondStream } = parts;
    const isDue = (hold?: Hold): boolean =>
      hold !== undefined && (this.pauses === 0 || ledger.isFull) && !ledger.holdsUp(hold);
    const deliver = async (events: SerializedEvent[]): Promise<void> => {
      await send(events);
      counters.events.inc(events.length);
    };
    for (;;) {
      await ledger.changes.until(() => isDue(waiting[0]?.hold), signal);
      const [first] = waiting;
      if (first instanceof LeftEvents && secondStream) {
        first.close();
        await new SecondReading(first, { ...parts, secondStream, isDue, isOneDelivery, deliver, signal }).run();
        waiting.shift();
        ledger.release(first.hold);
        continue;
      }
      const due = this.takeKept(isDue);
      await deliver(due.map(({ take }) => take()));
      for (const { hold } of due) {
        this.bytes -= hold.bytes;
        ledger.release(hold);
      }
    }
  }

  private takeKept(isDue: (hold: Hold) => boolean): Kept[] {
    const due: Kept[] = [];
    let characters = 0;
    for (const next of this.waiting) {
      if (next instanceof LeftEvents || isOneDelivery(due.length, characters) || !isDue(next.hold)) break;
      characters += next.characters;
      due.push(next);
    }
    this.characters -= characters;
    this.waiting.splice(0, due.length);
    return due;
  }

  private leave(commitLsn: bigint): LeftEvents | undefined {
    const { ledger, spill, health, secondStream } = this.parts;
    if (!spill.isWanted()) return undefined;
    if (!secondStream) {
      if (!this.hasWarned) health.warn('outbox', NO_ROOM);
      this.hasWarned = true;
      return undefined;
    }
    const left = new LeftEvents(ledger, this.recorder, commitLsn);
    this.recorder = new EventRecorder((event) => this.add(event));
    this.waiting.push(left);
    return left;
  }
}
