import { unique } from '../../support/collections.js';
import { Influence } from '../follow/influence.js';
import { bare, connecting, stepTo } from '../follow/route.js';
import type { Expression, Item, Query, TableUse } from '../query/model.js';
import { hasClock, itemsOf, missingSide, Unfollowable } from './trees.js';

/** The rows to search for some values. */
export interface Rows {
  /** The first is followed as if it had changed, and the others are joined to it. With none, the values are constant. */
  uses: TableUse[];
  /** They hold for each row that can influence a document. */
  conditions: Expression[];
  influence: Influence;
}

function hasSubquery(value: Expression): boolean {
  const inner = bare(value);
  return inner.kind === 'compound' && (inner.uses !== undefined || inner.slots.some(hasSubquery));
}

export function rowsBehind(query: Query, values: Expression[]): Rows {
  const whole = new Influence(query);
  const tablesBehind = (item: Item): TableUse[] => {
    if (item.kind === 'table') return [item];
    const source = whole.sourceOf(item);
    if (hasSubquery(source) || hasClock(source, query.names)) throw new Unfollowable();
    return itemsOf(source).flatMap(tablesBehind);
  };
  const uses = unique(values.flatMap(itemsOf).flatMap(tablesBehind));
  if (uses.length === 0) return { uses, conditions: [], influence: whole };
  // Where the others have a row whenever this one has, the comparison is as good as a column of it.
  const linked = uses
    .filter((use) => uses.every(({ region }) => !missingSide(region, use.region)))
    .flatMap((use) => {
      const influence = new Influence(query, use);
      const isOwn = (item: Item): boolean => item.kind === 'table' && uses.includes(item);
      const facts = influence
        .facts()
        .filter((fact) => !fact.openSide && fact.hidden.size === 0 && [...fact.items].every(isOwn));
      const others = uses.filter((other) => other !== use);
      if (!others.every((other) => connecting(facts, use, other))) return [];
      const steps = others.reduce((sum, other) => sum + stepTo(other, use, facts), 0);
      return {
        steps,
        rows: { uses: [use, ...others], conditions: facts.map(({ condition }) => condition), influence },
      };
    });
  // A post has one plan, and a plan has many posts, which would all be built.
  const [narrowest] = linked.sort((a, b) => a.steps - b.steps);
  if (!narrowest) throw new Unfollowable();
  return narrowest.rows;
}
