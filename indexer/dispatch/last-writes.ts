import { DigestTable } from '../capture/digest-table.js';
import type { Equal } from '../documents/compare.js';
import type { Touched } from '../documents/job.js';
import { countOf } from '../search/epochs.js';

/** For each of the two tables. So many fit into these bytes without forgetting any. */
const MOST_WRITES = 90_000;
const TABLE_BYTES = 1.5 * 1024 * 1024;

const newTable = (): DigestTable => new DigestTable({ bytes: TABLE_BYTES });

/**
 * The versions of the latest writes. A node that was dropped from its cluster goes on answering gets from its own copy, which
 * would show a document as it was before them.
 */
export class LastWrites {
  private newer = newTable();
  private older = newTable();
  private writes = 0;

  note(generation: string, { version, ids, deleted }: Touched): void {
    const gone = new Set(deleted);
    const count = countOf(version);
    for (const id of ids) {
      if (this.writes++ % MOST_WRITES === 0) [this.older, this.newer] = [this.newer, newTable()];
      const key = generation + id;
      // Jobs end in any order. An odd number is a delete.
      this.newer.swap(key, Math.max(this.lastOf(key), 2 * count + (gone.has(id) ? 1 : 0)));
    }
  }

  /** Whether the copy that was read has missed a write. */
  contradict(generation: string, [id, version]: Equal): boolean {
    const last = this.lastOf(generation + id);
    return version ? 2 * countOf(version) + 1 < last : last > 0 && last % 2 === 0;
  }

  private lastOf(key: string): number {
    return this.newer.get(key) || this.older.get(key);
  }
}
