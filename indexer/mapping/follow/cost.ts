// How many documents a route is likely to reach. It only orders the uses, and proves nothing.
import { unique } from '../../support/collections.js';
import type { Expression, Item, TableUse } from '../query/model.js';
import type { Fact } from './influence.js';
import { bare, hasEquals, STEP, stepTo, tablesOf } from './route.js';

/** How much of a table shares one value of some columns: from 0, a thousandth or less, to `WIDEST`, all. */
export type Measure = (use: TableUse, columns: string[]) => Promise<number>;

export const WIDEST = 6;

export interface Cost {
  /** Of its widest link. */
  width: number;
  steps: number;
}

/** A range or a containment: wider than an id, and narrower than a flag. */
const UNEQUAL_WIDTH = 5;

export function byCost(a: Cost, b: Cost): number {
  return a.width - b.width || a.steps - b.steps;
}

export function highest(costs: Cost[]): Cost {
  return costs.reduce((most, cost) => (byCost(cost, most) > 0 ? cost : most), { width: 0, steps: 0 });
}

function columnsRead(value: Expression, use: TableUse): string[] {
  const inner = bare(value);
  if (inner.kind === 'column') return inner.item === use ? [inner.name] : [];
  return inner.kind === 'compound' ? inner.slots.flatMap((slot) => columnsRead(slot, use)) : [];
}

/** Whether two chains of links join some uses. The order then decides which of them a way can take. */
export function hasRing(links: Map<TableUse, Fact[]>): boolean {
  const neighbours = new Map<Item, Set<Item>>();
  const of = (item: Item): Set<Item> => neighbours.get(item) ?? new Set();
  for (const [use, facts] of links) {
    for (const other of tablesOf(facts.filter(({ items }) => items.has(use)))) {
      if (other === use || of(use).has(other)) continue;
      const reached = new Set<Item>([use]);
      for (const item of reached) for (const next of of(item)) reached.add(next);
      if (reached.has(other)) return true;
      neighbours.set(use, of(use).add(other)).set(other, of(other).add(use));
    }
  }
  return false;
}

/** The costs of the uses that have their place in the order. Without `measure`, all links are equally wide. */
export class Costs {
  readonly settled = new Map<TableUse, Cost>();
  measure?: Measure;

  /** By the best of the earlier uses that the facts lead to. */
  async of(use: TableUse, facts: Fact[]): Promise<Cost> {
    const costs: Cost[] = [];
    for (const other of tablesOf(facts).filter((one) => one !== use)) {
      const step = stepTo(other, use, facts);
      const before = this.settled.get(other) ?? { width: this.measure ? WIDEST : 0, steps: STEP.other };
      costs.push({
        width: Math.max(before.width, await this.widthOf(step, other, use, facts)),
        steps: before.steps + (step === STEP.subquery ? 10 * step : step),
      });
    }
    return costs.sort(byCost)[0] ?? { width: Infinity, steps: 0 };
  }

  private async widthOf(step: number, other: TableUse, use: TableUse, facts: Fact[]): Promise<number> {
    if (!this.measure || step === STEP.toOne) return 0;
    if (step === STEP.subquery) return WIDEST;
    const equalities = facts.filter((fact) => fact.items.has(use) && hasEquals(fact));
    const columns = unique(equalities.flatMap(({ condition }) => columnsRead(condition, other))).sort();
    return columns.length > 0 ? this.measure(other, columns) : UNEQUAL_WIDTH;
  }
}
