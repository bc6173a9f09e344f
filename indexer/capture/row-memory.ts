import type { RowChange } from './pgoutput.js';
import type { Snapshot } from '../postgres/snapshot.js';
import { DigestTable, EVICTED, type Budget } from './digest-table.js';
import { TextDigest } from './text-digest.js';

/** As the log spells it. It is undefined if it is stored out of line, and is not at hand. */
export type LoggedValue = string | null | undefined;

/** Where a relation's rows have their key and the watched columns. */
export interface Watch {
  /** Tells the rows of this relation from all others, and from its own under another layout. */
  scope: string;
  identity: number[];
  columns: number[];
}

/** A value from this length on may be left out of the log, so it has a digest of its own. */
const LONG = 256;
const digest = new TextDigest();
const MARK = { null: -1, long: -2 };

function isLong(value: LoggedValue): boolean {
  return value === undefined || (value?.length ?? 0) >= LONG;
}

/** Text in PostgreSQL holds no NUL. */
function keyOf(scope: string, identity: LoggedValue[]): string {
  return `${scope}\0${identity.join('\0')}`;
}

/**
 * Without a full identity, the log gives only an update's new row. But the last new row of that key is its old row, so a digest of
 * some columns is kept for each row of one table.
 */
export class RowMemory {
  /**
   * The latest snapshot that rows were loaded under. A loaded row is the old row of the first change that it does not see, so
   * the changes that it sees only evict. So do all changes before there is one.
   */
  since?: Snapshot;
  private readonly table: DigestTable;
  /** Several routes may ask about one change. */
  private last?: { change: RowChange; isUnchanged: boolean };

  constructor(budget: Budget) {
    this.table = new DigestTable(budget);
  }

  get takesLoads(): boolean {
    return !this.table.hasForgotten;
  }

  /** Takes every change of its table, and tells whether it is an update that left the watched columns as they were. */
  isUnchanged(watch: Watch, change: RowChange, xid: number): boolean {
    if (this.last?.change !== change) this.last = { change, isUnchanged: this.take(watch, change, xid) };
    return this.last.isUnchanged;
  }

  /** A row as `since` sees it. It replaces no entry from the log, and undoes no eviction. */
  load(scope: string, identity: LoggedValue[], values: LoggedValue[]): void {
    const key = keyOf(scope, identity);
    if (this.takesLoads && !this.table.has(key)) this.swap(key, values);
  }

  close(): void {
    this.table.close();
  }

  private take({ scope, identity, columns }: Watch, { tag, old, new: row }: RowChange, xid: number): boolean {
    // An update also has an old key if that is stored out of line, and then leaves it out of the new row.
    if (old)
      this.table.swap(
        keyOf(
          scope,
          identity.map((column) => old.text(column)),
        ),
        EVICTED,
      );
    if (!row) return false;
    const parts = identity.map((column) => row.text(column) ?? old?.text(column));
    const key = keyOf(scope, parts);
    if (this.since && !this.since.sees(xid))
      return (
        this.swap(
          key,
          columns.map((column) => row.text(column)),
        ) &&
        tag === 'update' &&
        !old
      );
    this.table.swap(key, EVICTED);
    return false;
  }

  /** Tells whether the row had these values. One that is left out did not change, but may be any that its entry does not know. */
  private swap(key: string, values: LoggedValue[]): boolean {
    // The key is a part of each digest, so rows that share a slot never match.
    digest.begin().add(key);
    for (const value of values) digest.add(isLong(value) ? MARK.long : (value ?? MARK.null));
    const short = digest.end();
    const isKnown = this.table.swap(key, short) === short;
    let isSame = isKnown;
    for (let at = 0; at < values.length; at++) {
      const value = values[at];
      if (!isLong(value) || (value === undefined && isKnown)) continue;
      const long = typeof value === 'string' ? digest.begin().add(key).add(at).add(value).end() : EVICTED;
      isSame = this.table.swap(`${key}\0${at}`, long) === long && isSame;
    }
    return isSame;
  }
}
