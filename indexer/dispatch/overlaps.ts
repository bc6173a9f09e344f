import type { Targets } from '../documents/targets.js';
import { within } from '../support/time.js';

/** Past these, writing is cheaper than waiting, or than remembering. */
const LONGEST_WAIT_MS = 5000;
const MOST_IDS = 50_000;

/** What others have written since an attempt began. Most attempts find nothing equal, and never look at it. */
export interface Overlap {
  pages: string[][];
  /** Of ids. It is infinite if anything may have been written. */
  count: number;
}

/**
 * The attempts of one generation that run side by side. A value goes from A to B and back: the second job may find A stored
 * while the first one's B is on its way. So a document counts as equal only once every attempt that overlapped the comparison
 * has ended without touching it. Any later attempt reads a state that is no older.
 */
export class Overlaps {
  private readonly running = new Set<Promise<void>>();
  private readonly watching = new Set<Overlap>();

  /** Gives what to call at its end: with the ids that its pages touched, or with none if a write of it may yet land. */
  begin(): (touched?: string[][]) => void {
    let resolve!: () => void;
    const ended = new Promise<void>((done) => (resolve = done));
    this.running.add(ended);
    return (touched) => {
      for (const overlap of this.watching) {
        overlap.count += touched?.reduce((sum, ids) => sum + ids.length, 0) ?? Infinity;
        if (overlap.count > MOST_IDS) overlap.pages = [];
        else overlap.pages.push(...(touched ?? []));
      }
      this.running.delete(ended);
      resolve();
    };
  }

  /** Resolves when the attempts that run now have ended. */
  outlast(): Promise<unknown> {
    return Promise.all(this.running);
  }

  watch(): Overlap {
    const overlap = { pages: [], count: 0 };
    this.watching.add(overlap);
    return overlap;
  }

  unwatch(overlap: Overlap): void {
    this.watching.delete(overlap);
  }

  /** Takes those out of `equal` that are right as they are. The rest are to be written. */
  async keepContested(overlap: Overlap, equal: Targets): Promise<void> {
    if (equal.size === 0 || !(await within(LONGEST_WAIT_MS, this.outlast())) || overlap.count > MOST_IDS) return;
    const touched = new Set(overlap.pages.flat());
    for (const { id: name, documents } of equal.values())
      if ([...(documents?.keys() ?? [name])].every((id) => !touched.has(id))) equal.delete(name);
  }
}
