import { counters } from '../support/counters.js';
import type { TableStatus } from '../client/types.js';

export type Counts = Omit<TableStatus, 'table'>;

/** By index and table. */
export type TrafficTotals = Record<string, Record<string, Counts>>;

const NONE: Counts = { changes: 0, skipped: 0, built: 0, equal: 0, documents: 0 };
const METRICS = {
  changes: counters.tableChanges,
  skipped: counters.tableSkipped,
  built: counters.tableBuilt,
  equal: counters.tableEqual,
  documents: counters.tableDocuments,
};

/** Where writes come from. The counts are plain numbers, as they are raised for each row of the log. */
export class Traffic {
  private readonly tallies = new Map<string, { index: string; table: string; counts: Counts; shown: Counts }>();

  constructor(earlier: TrafficTotals = {}) {
    for (const [index, tables] of Object.entries(earlier)) {
      for (const [table, counts] of Object.entries(tables))
        this.tallies.set(`${index} ${table}`, {
          index,
          table,
          counts: { ...NONE, ...counts },
          shown: { ...NONE, ...counts },
        });
    }
  }

  of(index: string, table: string): Counts {
    const key = `${index} ${table}`;
    const tally = this.tallies.get(key) ?? { index, table, counts: { ...NONE }, shown: NONE };
    this.tallies.set(key, tally);
    return tally.counts;
  }

  /** Brings the metrics up to date, and gives the totals. */
  publish(): TrafficTotals {
    const indexes = new Map<string, [string, Counts][]>();
    for (const tally of this.tallies.values()) {
      const { index, table, counts, shown } = tally;
      for (const name of Object.keys(METRICS) as (keyof Counts)[])
        METRICS[name].inc({ index, table }, counts[name] - shown[name]);
      tally.shown = { ...counts };
      indexes.set(index, [...(indexes.get(index) ?? []), [table, tally.shown]]);
    }
    return Object.fromEntries([...indexes].map(([index, tables]) => [index, Object.fromEntries(tables)]));
  }
}
