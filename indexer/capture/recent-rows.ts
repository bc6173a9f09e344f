import { packed } from './packed-row.js';
import type { RowChange, Tuple } from './pgoutput.js';

/** For each half of the memory. A row with ten watched columns takes about 300 bytes. */
const HALF_BYTES = 8 * 1024 * 1024;
const ENTRY_BYTES = 100;

/** The columns of one use of a relation. Rows are remembered for each by itself. */
export interface Watch {
  /** Never used again, so that a change of the relation or of what is followed forgets its rows. */
  serial: number;
  identity: number[];
  columns: number[];
}

function keyOf({ serial, identity }: Watch, row: Tuple): string {
  return `${serial} ${packed(row, identity)}`;
}

/**
 * Without a full identity, the log gives only an update's new row. But the last new row of that key is its old row, so
 * the watched values of recently updated rows are kept. When the newer half is full, the older one is forgotten.
 */
export class RecentRows {
  private newer = new Map<string, string>();
  private older = new Map<string, string>();
  private bytes = 0;

  constructor(private readonly halfBytes = HALF_BYTES) {}

  /** Takes every change of the relation, and tells what it did to the watched columns. */
  compare(watch: Watch, { tag, old, new: row }: RowChange): 'changed' | 'unchanged' | 'unknown' {
    if (tag === 'insert' && this.newer.size === 0 && this.older.size === 0) return 'changed';
    const oldKey = old && keyOf(watch, old);
    const key = row && keyOf(watch, row);
    // An update also has an old key if that is stored out of line, and then leaves it out of the new row.
    if (oldKey) this.take(oldKey);
    const remembered = key === undefined ? undefined : this.take(key);
    if (tag !== 'update' || old || !row || !key) return 'changed';

    const now = packed(row, watch.columns, remembered);
    this.keep(key, now);
    if (remembered === undefined) return 'unknown';
    return now === remembered ? 'unchanged' : 'changed';
  }

  private take(key: string): string | undefined {
    const newer = this.newer.get(key);
    if (newer !== undefined) {
      this.newer.delete(key);
      this.bytes -= ENTRY_BYTES + key.length + newer.length;
      return newer;
    }
    const older = this.older.get(key);
    if (older !== undefined) this.older.delete(key);
    return older;
  }

  private keep(key: string, values: string): void {
    if (this.bytes > this.halfBytes) [this.older, this.newer, this.bytes] = [this.newer, new Map<string, string>(), 0];
    this.newer.set(key, values);
    this.bytes += ENTRY_BYTES + key.length + values.length;
  }
}
