import type { Node } from 'libpg-query';
import { bare } from '../follow/route.js';
import { readsClock } from '../query/clock-reads.js';
import { slotOf, type Expression, type Item, type Names, type Region } from '../query/model.js';
import { partsOf } from '../query/syntax.js';

export type Compound = Expression & { kind: 'compound' };

/** A comparison is of a kind that no search can follow. */
export class Unfollowable extends Error {}

export const NULL: Compound = { kind: 'compound', node: { A_Const: { isnull: true } }, slots: [] };

export function nodesOf(tree: unknown): Node[] {
  return [...partsOf(tree)].map(([part]) => part as Node);
}

/** Another tree over the same slots. Those that it does not name are emptied, so that it reads no more than it says. */
export function partOf({ slots, resolved }: Compound, node: Node | undefined): Compound {
  if (!node) return NULL;
  const named = nodesOf(node).map(slotOf);
  return { kind: 'compound', node, resolved, slots: slots.map((slot, at) => (named.includes(at) ? slot : NULL)) };
}

/** Without what only passes a value on. */
export function core(value: Expression): Expression {
  const inner = bare(value);
  const only = inner.kind === 'compound' && inner.slots[slotOf(inner.node) ?? -1];
  return only ? core(only) : inner;
}

/** Of a value that holds no column of a subquery any more. */
export function hasClock(value: Expression, names: Names): boolean {
  const inner = bare(value);
  return (
    inner.kind === 'compound' && (readsClock(inner.node, names) || inner.slots.some((one) => hasClock(one, names)))
  );
}

/** The same for the rows that it reads. */
export function itemsOf(value: Expression): Item[] {
  const inner = bare(value);
  if (inner.kind === 'column') return [inner.item];
  return inner.kind === 'compound' ? inner.slots.flatMap(itemsOf) : [];
}

/** The text of a string or a number, under any casts. */
export function literalOf(node: Node | undefined): string | undefined {
  if (node && 'TypeCast' in node) return literalOf(node.TypeCast.arg);
  const { sval, ival, fval } = node && 'A_Const' in node ? node.A_Const : {};
  return sval?.sval ?? fval?.fval ?? (ival && String(ival.ival ?? 0));
}

export function regionsAround(region: Region | undefined): Region[] {
  return region ? [region, ...regionsAround(region.parent)] : [];
}

/** The outermost region around this one that may have no row while `beside` has one. */
export function missingSide(region: Region, beside: Region): Region | undefined {
  const present = regionsAround(beside);
  return regionsAround(region).findLast((one) => one.kind !== 'required' && !present.includes(one));
}
