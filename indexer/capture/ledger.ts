import { Condition } from '../support/condition.js';

/** Work from the log that is not done yet. */
export interface Hold {
  /** The position before its first change. */
  readonly lsn: bigint;
  readonly step: number;
  /** When its first transaction was committed. */
  readonly since: number;
  /** Counts the holds that were made at its position, as a large transaction has many. */
  readonly part: number;
  /** Whose documents it is for. */
  readonly index?: string;
  readonly tenant?: string;
  bytes: number;
}

export type HoldKind = 'documents' | 'events';

/** Past this much work in memory, the log is left in the database. */
const MAX_HELD_BYTES = 16 * 1024 * 1024;

/** Owns the rule that the slot lives by: a position is confirmed when nothing at or before it is still held. */
export class Ledger {
  /** Holds are made in log order, so the first of each set is the oldest. */
  private readonly holds: Record<HoldKind, Set<Hold>> = { documents: new Set(), events: new Set() };
  /** The documents that later events wait for. */
  private readonly beforeEvents = new Set<Hold>();
  private bytes = 0;
  /** Counts event parts, which order work inside a transaction, where the position stands still. */
  private step = 0;
  private parts = 0;
  private committedAt = 0;
  readonly changes = new Condition();

  /** `received` is the end of the last whole transaction, or a later position with nothing for us before it. */
  constructor(public received: bigint) {}

  begin(committedAt: number): void {
    this.committedAt = committedAt;
  }

  advance(lsn: bigint): void {
    if (lsn <= this.received) return;
    this.received = lsn;
    this.parts = 0;
    this.changes.notify();
  }

  hold(
    kind: HoldKind,
    index?: string,
    { beforeEvents, tenant }: { beforeEvents?: boolean; tenant?: string } = {},
  ): Hold {
    const hold = {
      lsn: this.received,
      step: this.step,
      since: this.committedAt,
      part: this.parts++,
      index,
      tenant,
      bytes: 0,
    };
    if (kind === 'events') this.step++;
    this.holds[kind].add(hold);
    if (beforeEvents) this.beforeEvents.add(hold);
    return hold;
  }

  addBytes(hold: Hold, bytes: number): void {
    hold.bytes += bytes;
    this.bytes += bytes;
  }

  /** Its work is done or has left memory, though its position is still held. */
  free(hold: Hold): void {
    this.addBytes(hold, -hold.bytes);
    this.changes.notify();
  }

  release(hold: Hold): void {
    if (!this.holds.documents.delete(hold) && !this.holds.events.delete(hold)) return;
    this.beforeEvents.delete(hold);
    this.free(hold);
  }

  /** Every document that the log dirtied before this is written, or is a dead letter. */
  get written(): bigint {
    return this.oldest('documents')?.lsn ?? this.received;
  }

  /** The same for some indexes and tenants alone. */
  writtenFor(indexes?: string[] | null, tenants?: string[] | null): bigint {
    const isAmong = (name?: string, asked?: string[] | null): boolean =>
      !asked || name === undefined || asked.includes(name);
    for (const { index = '', tenant, lsn } of this.holds.documents)
      if (isAmong(index, indexes) && isAmong(tenant, tenants)) return lsn;
    return this.received;
  }

  /** Its events are sent too. */
  get confirmed(): bigint {
    const { written } = this;
    const sent = this.oldest('events')?.lsn ?? written;
    return sent < written ? sent : written;
  }

  /** Whether the documents of an event, and of all events before it, are written. */
  isWrittenBefore(event: Hold): boolean {
    const [oldest] = this.beforeEvents;
    return (oldest?.step ?? Infinity) > event.step;
  }

  get isFull(): boolean {
    return this.bytes > MAX_HELD_BYTES;
  }

  /** When the oldest transaction that is still held was committed. */
  get oldestCommit(): number | undefined {
    const since = Math.min(this.oldest('documents')?.since ?? Infinity, this.oldest('events')?.since ?? Infinity);
    return since === Infinity ? undefined : since;
  }

  /** The same for as long as the oldest work is. Inside a large transaction, that changes while the position stands. */
  get oldestWork(): Hold | undefined {
    const [documents, events] = [this.oldest('documents'), this.oldest('events')];
    return events && (documents?.step ?? Infinity) > events.step ? events : documents;
  }

  private oldest(kind: HoldKind): Hold | undefined {
    for (const hold of this.holds[kind]) return hold;
    return undefined;
  }
}
