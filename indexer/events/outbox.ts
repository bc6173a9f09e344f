// This folder tells listeners of each commit, once its documents are written.
import type { Hold, Ledger } from '../capture/ledger.js';
import { holding, type Spill } from '../capture/spill.js';
import { counters } from '../support/counters.js';
import type { SerializedEvent } from './broadcast.js';

const EVENTS_AT_ONCE = 500;
const EVENT_OVERHEAD_BYTES = 150;
/** More than this is spilled, and no more is sent at once. */
const KEPT_CHARACTERS = 2 * 1024 * 1024;

/** Keeps events in commit order until their documents are written, and holds the slot until they are delivered. */
export class Outbox {
  private readonly waiting: { take: () => SerializedEvent; characters: number; hold: Hold }[] = [];
  private characters = 0;
  private pauses = 0;

  constructor(
    private readonly ledger: Ledger,
    private readonly spill: Spill,
  ) {}

  add(event: SerializedEvent): void {
    // A gap belongs to no commit, and must not count as lag since the last one.
    if (event.gap) this.ledger.begin(Date.now());
    const hold = this.ledger.hold('events');
    const characters = event.json.length;
    this.characters += characters;
    const spilled = this.characters > KEPT_CHARACTERS ? this.spill.put(event) : undefined;
    this.ledger.addBytes(hold, (spilled ? 0 : characters) + EVENT_OVERHEAD_BYTES);
    this.waiting.push({ take: spilled ?? holding(event), characters, hold });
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
      let [count, characters] = [0, 0];
      while (count < EVENTS_AT_ONCE && characters < KEPT_CHARACTERS && isDue(count))
        characters += waiting[count++]!.characters;
      this.characters -= characters;
      const due = waiting.splice(0, count);
      await deliver(due.map(({ take }) => take()));
      counters.events.inc(count);
      for (const { hold } of due) ledger.release(hold);
    }
  }
}
