import type { Node } from 'libpg-query';
import { readsClock } from '../query/clock-reads.js';
import type { Names, Query } from '../query/model.js';
import { partOf } from './trees.js';

/** What follows from a condition at any time. Nothing, if that is only "true". */
function clockless(node: Node, names: Names): Node | undefined {
  if (!readsClock(node, names)) return node;
  if (!('BoolExpr' in node) || node.BoolExpr.boolop === 'NOT_EXPR') return undefined;
  const { boolop, args: all = [] } = node.BoolExpr;
  const args = all.flatMap((part) => clockless(part, names) ?? []);
  if (boolop === 'OR_EXPR' && args.length < all.length) return undefined;
  // The parser reads `(a OR b) OR c` as one list, and a condition that does not read back the same is not used.
  const flat = args.flatMap((part) =>
    'BoolExpr' in part && part.BoolExpr.boolop === boolop ? (part.BoolExpr.args ?? []) : part,
  );
  return flat.length > 1 ? { BoolExpr: { boolop, args: flat } } : flat[0];
}

/** A way leaves out each condition that reads the clock. This keeps the links in one such as `(a AND clock) OR b`. */
export function addClocklessConditions({ regions, names }: Query): void {
  for (const { conditions } of regions) {
    for (const condition of [...conditions]) {
      if (condition.kind !== 'compound') continue;
      const node = clockless(condition.node, names);
      if (node && node !== condition.node) conditions.push(partOf(condition, node));
    }
  }
}
