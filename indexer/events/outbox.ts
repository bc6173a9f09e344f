// This folder tells listeners of each commit, once its documents are written.
import type { Hold, Ledger } from '../capture/ledger.js';
import { counters } from '../support/counters.js';
import type { SerializedEvent } from './broadcast.js';

const EVENTS_AT_ONCE = 500;
const EVENT_OVERHEAD_BYTES = 150;

/** Keeps events in commit order until their documents are written, and holds the slot until they are delivered. */
export class Outbox {
  private readonly waiting: { event: SerializedEvent; hold: Hold }[] = [];
  private pauses = 0;

  constructor(private readonly ledger: Ledger) {}

  add(event: SerializedEvent): void {
    // A gap belongs to no commit, and must not count as lag since the last one.
    if (event.gap) this.ledger.begin(Date.now());
    const hold = this.ledger.hold('events');
    this.ledger.addBytes(hold, event.json.length + EVENT_OVERHEAD_BYTES);
    this.waiting.push({ event, hold });
    this.ledger.changes.notify();
  }

  /** Sends nothing during `work`, unless memory runs out first: the log must flow for the work to end. */
  async heldDuring(work: () => Promise<void>): Promise<void> {
    this.pauses++;
    try {
      await work();
    } finally {
      this.pauses--;
      this.ledger.changes.notify();
    }
  }

  async run(deliver: (events: SerializedEvent[]) => Promise<void> | void, signal: AbortSignal): Promise<never> {
    const { ledger, waiting } = this;
    const isDue = (place: number): boolean => {
      const hold = waiting[place]?.hold;
      return hold !== undefined && (this.pauses === 0 || ledger.isFull) && ledger.isWrittenBefore(hold);
    };
    for (;;) {
      await ledger.changes.until(() => isDue(0), signal);
      let count = 0;
      while (count < EVENTS_AT_ONCE && isDue(count)) count++;
      const due = waiting.splice(0, count);
      await deliver(due.map(({ event }) => event));
      counters.events.inc(count);
      for (const { hold } of due) ledger.release(hold);
    }
  }
}
