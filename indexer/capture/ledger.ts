import { Condition } from '../support/condition.js';

/** Work from the log that is not done yet. */
export interface Hold {
  /** The position before its first change. */
  lsn: bigint;
  readonly step: number;
  /** When its first transaction was committed. */
  since: number;
  /** Counts the holds that were made at its position, as a large transaction has many. */
  part: number;
  /** Of events that are read again: the commit whose documents they wait for, with all before it. */
  through?: bigint;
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

  /** Its work is done up to there. */
  moveOn(hold: Hold, lsn: bigint, since: number): void {
    Object.assign(hold, { lsn, since, part: hold.part + 1 });
    this.changes.notify();
  }

  /** A repair will write its documents. Until it is released, only events wait for it. */
  leaveToRepair(hold: Hold): void {
    this.holds.documents.delete(hold);
    this.free(hold);
  }

  isLeftToRepair(hold: Hold): boolean {
    return this.beforeEvents.has(hold) && !this.holds.documents.has(hold);
  }

  release(hold: Hold): void {
    for (const holds of [this.holds.documents, this.holds.events, this.beforeEvents]) holds.delete(hold);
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

  /** What an event waits for, until its documents and those of all events before it are written. */
  holdsUp(event: Hold): Hold | undefined {
    const [oldest] = this.beforeEvents;
    const { step, through } = event;
    if (oldest && (through === undefined ? oldest.step <= step : oldest.lsn <= through)) return oldest;
    return through !== undefined && this.received <= through ? event : undefined;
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
    return events && (documents?.step ?? Infinity) > events.step ? (this.holdsUp(events) ?? events) : documents;
  }

  private oldest(kind: HoldKind): Hold | undefined {
    for (const hold of this.holds[kind]) return hold;
    return undefined;
  }
}
