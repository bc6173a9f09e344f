import type { Transaction } from '../capture/event-recorder.js';
import type { Hold, Ledger } from '../capture/ledger.js';
import { isChange, type Message } from '../capture/pgoutput.js';
import type { ReplicationStream, StreamConsumer } from '../capture/replication-stream.js';
import { formatLsn } from '../postgres/lsn.js';
import { log } from '../support/log.js';
import { childController } from '../support/time.js';
import type { SerializedEvent } from './broadcast.js';
import type { LeftEvents } from './left-events.js';

/** Makes a stream beside the leader's own, from a position that the slot still holds. */
export type SecondStream = (from: bigint, consumer: StreamConsumer) => ReplicationStream;

interface Parts {
  ledger: Ledger;
  secondStream: SecondStream;
  /** Gives the transaction as the first reading did. */
  transactionOf: (begin: Transaction) => Transaction;
  isDue: (hold: Hold) => boolean;
  isOneDelivery: (count: number, characters: number) => boolean;
  deliver: (events: SerializedEvent[]) => Promise<void>;
  signal: AbortSignal;
}

/** Sends the events that were left in the log. It pauses a connection of its own, and so holds up no index. */
export class SecondReading implements StreamConsumer {
  private readonly stream: ReplicationStream;
  private readonly ending: AbortController;
  private transaction: Transaction = { xid: 0, commitLsn: 0n, committedAt: 0 };
  private changes = 0;
  /** The end of the last whole transaction. */
  private read: bigint;
  private events: SerializedEvent[] = [];
  private characters = 0;
  private isDone = false;

  constructor(
    private readonly left: LeftEvents,
    private readonly parts: Parts,
  ) {
    this.read = left.hold.lsn;
    this.stream = parts.secondStream(this.read, this);
    this.ending = childController(parts.signal);
    left.recorder.emit = (event) => {
      this.events.push(event);
      this.characters += event.json.length;
    };
  }

  async run(): Promise<void> {
    log.info({ position: formatLsn(this.read) }, 'Reading the log again, for events that had found no room.');
    try {
      await this.stream.run(this.ending.signal, () => undefined);
    } catch (error) {
      if (!this.isDone) throw error;
    } finally {
      this.ending.abort();
    }
  }

  keepalive(): void {}

  message(message: Message): Promise<void> | undefined {
    const { left, parts } = this;
    if (message.tag === 'begin') {
      this.transaction = parts.transactionOf(message);
      this.changes = 0;
      if (!parts.isDue({ ...left.hold, through: message.commitLsn })) return this.awaitDocuments();
    } else if (isChange(message)) {
      const place = { commitLsn: this.transaction.commitLsn, change: this.changes++ };
      left.recorder.take(this.transaction, message, left.feedsAt(place));
    } else if (message.tag === 'commit') {
      left.recorder.commit(this.transaction);
      this.read = message.endLsn;
      if (this.transaction.commitLsn >= left.lastCommit) return this.finish();
    }
    return parts.isOneDelivery(this.events.length, this.characters) ? this.send() : undefined;
  }

  private async awaitDocuments(): Promise<void> {
    await this.send();
    this.left.hold.through = this.transaction.commitLsn;
    await this.due();
  }

  private async finish(): Promise<void> {
    this.stream.stopDelivery();
    await this.send({ isLast: true });
    this.isDone = true;
    this.ending.abort();
  }

  private async send({ isLast = false } = {}): Promise<void> {
    const { events } = this;
    [this.events, this.characters] = [[], 0];
    await this.due();
    if (events.length > 0) await this.parts.deliver(events);
    // The next hold may lie before the end of its last transaction.
    if (isLast) return;
    this.parts.ledger.moveOn(this.left.hold, this.read, this.transaction.committedAt);
    this.stream.confirm(this.read);
  }

  private due(): Promise<void> {
    const { ledger, isDue } = this.parts;
    return ledger.changes.until(() => isDue(this.left.hold), this.ending.signal);
  }
}
