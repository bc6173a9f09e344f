import { givesEvents, type EventRecorder, type FeedsOf } from '../capture/event-recorder.js';
import type { Feed } from '../capture/feeds.js';
import type { Hold, Ledger } from '../capture/ledger.js';
import { relationsOf, type Change } from '../capture/pgoutput.js';

/** A change by its transaction, and by its number within that. Both are the same whenever the log is read. */
export interface Place {
  commitLsn: bigint;
  change: number;
}

const NOTE_BYTES = 1000;

/**
 * A stretch of the log whose events found no room. The slot keeps it, and it is read again when its turn comes. That gives the
 * same events in the same parts, as it takes over the recorder, and notes which feeds the first reading would have used.
 */
export class LeftEvents {
  readonly hold: Hold;
  lastCommit: bigint;
  private isOpen = true;
  /** From each place on, a relation's events come by these feeds. */
  private readonly notes: (Place & { oid: number; feeds: Feed[] })[] = [];
  private readonly noted = new Map<number, Feed[]>();
  private readonly passed = new Map<number, Feed[]>();

  constructor(
    private readonly ledger: Ledger,
    readonly recorder: EventRecorder,
    firstCommit: bigint,
  ) {
    this.hold = ledger.hold('events');
    this.hold.through = this.lastCommit = firstCommit;
  }

  /** It ends with a whole transaction. */
  covers(commitLsn: bigint): boolean {
    return this.isOpen || commitLsn === this.lastCommit;
  }

  close(): void {
    this.isOpen = false;
  }

  leave(place: Place, change: Change, feedsOf: FeedsOf): void {
    if (givesEvents(change, feedsOf)) this.lastCommit = place.commitLsn;
    for (const oid of relationsOf(change)) {
      const [feeds, before] = [feedsOf(oid), this.noted.get(oid)];
      if (feeds === before || !(before ?? feeds.some((feed) => feed.givesEvents))) continue;
      this.noted.set(oid, feeds);
      this.notes.push({ ...place, oid, feeds });
      this.ledger.addBytes(this.hold, NOTE_BYTES);
    }
  }

  /** For the second reading, which asks for each place in turn. Before the stretch there are none. */
  feedsAt({ commitLsn, change }: Place): FeedsOf {
    for (let [note] = this.notes; note?.commitLsn === commitLsn && note.change === change; [note] = this.notes) {
      this.passed.set(note.oid, note.feeds);
      this.notes.shift();
    }
    return (oid) => this.passed.get(oid) ?? [];
  }
}
