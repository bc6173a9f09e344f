import { IdLists } from '../documents/id-lists.js';
import { documentId } from '../mapping/plan/document-id.js';
import type { Key } from '../mapping/plan/plan.js';
import { lettersAmong } from '../state/dead-letters.js';
import type { Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import type { Comparison, Difference } from './comparison.js';
import { lookUp } from './look-up.js';
import type { Mender } from './mender.js';

export interface Synced {
  compared: number;
  written: number;
  deleted: number;
  deadLetters: number;
}

/** Puts some documents right. It confirms no difference first, as a needless write is harmless. */
export class Sync {
  constructor(
    private readonly store: Store,
    private readonly generation: Generation,
    private readonly comparison: Comparison,
    private readonly mender: Mender,
    /** It adds to them. */
    private readonly counts: Synced,
  ) {}

  /** With all the documents that they have, or had. */
  async keys(keys: Key[]): Promise<void> {
    const { plan, physical } = this.generation;
    const { parts, expected } = this.comparison;
    const names = keys.map((key) => documentId(plan, key));
    if (!plan.listedId) return this.ids(names);
    const listed = (await new IdLists(parts.search, physical, '0').listed(names)).flat();
    return this.ids([...listed.map(({ id }) => id), ...(await expected.rowsOf(keys)).keys()]);
  }

  async ids(ids: string[]): Promise<void> {
    const { counts, comparison } = this;
    const wrong: Difference[] = [];
    for await (const { expected, differences } of lookUp(comparison, ids)) {
      counts.compared++;
      wrong.push(...differences);
      // What cannot be compared may differ.
      if (expected && comparison.idsOnlyBecause && differences.length === 0)
        wrong.push({ id: expected.id, routing: expected.routing, key: expected.key, kind: 'stale' });
    }
    if (wrong.length === 0) return;
    const { deleted } = await this.mender.mend(wrong);
    const written = [...new Set(wrong.filter(({ key }) => key).map(({ id }) => id))];
    const letters = await lettersAmong(this.store, this.generation.id, written);
    counts.written += written.length - letters.length;
    counts.deleted += deleted;
    counts.deadLetters += letters.length;
  }
}
