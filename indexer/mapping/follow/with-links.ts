// A WITH that two places read is computed whole. In each reader's place it gives the same rows, and the link narrows it.
import type { Node } from 'libpg-query';
import { sidesOfEquality } from '../query/model.js';
import type { Block, Expression, Query, Region, TableUse, WithQuery } from '../query/model.js';
import { lastWord, partsOf } from '../query/syntax.js';

export interface LinkColumn {
  use: TableUse;
  name: string;
}

const CANNOT_FAIL = /^(=|<>|[<>]=?|!?~~\*?|(NOT )?BETWEEN)$/;

/** A value with all that it is computed from. */
function termsOf(value: Expression): Expression[] {
  const terms = new Set([value]);
  for (const term of terms) {
    if (term.kind === 'compound') for (const slot of term.slots) terms.add(slot);
    if (term.kind === 'subquery') terms.add(term.whole);
    if (term.kind === 'output') for (const inner of valuesOf(term.block, term.at)) terms.add(inner);
  }
  return [...terms];
}

function valuesOf({ branches, outputs }: Block, at: number): Expression[] {
  return branches?.flatMap((branch) => valuesOf(branch, at)) ?? outputs.slice(at, at + 1).map(({ value }) => value);
}

function mayFail(term: Expression): boolean {
  return [...partsOf(term.kind === 'compound' ? term.node : undefined)].some(([part]) => {
    const node = part as Node;
    if ('TypeCast' in node) return !node.TypeCast.arg || !('A_Const' in node.TypeCast.arg);
    return 'FuncCall' in node || ('A_Expr' in node && !CANNOT_FAIL.test(lastWord(node.A_Expr.name)));
  });
}

/** Once it is merged with its reader, such a condition may be tried on a row that the WITH's own filter kept from it. */
function guardsACondition({ regions }: Query, { blocks }: WithQuery): boolean {
  return regions
    .flatMap(({ conditions }) => conditions.map(termsOf))
    .some(
      (terms) => terms.some((term) => term.kind === 'output' && blocks.includes(term.block)) && terms.some(mayFail),
    );
}

/** The table's column that a value is, and the subqueries that pass it on. */
function traced(value: Expression, through: Block[] = []): (LinkColumn & { through: Block[] }) | undefined {
  if (value.kind === 'column')
    return value.item.kind === 'table' ? { use: value.item, name: value.name, through } : undefined;
  const output = value.kind === 'output' ? value.block.outputs[value.at] : undefined;
  return value.kind === 'output' && output?.passes ? traced(output.value, [...through, value.block]) : undefined;
}

function conditionsOn(region: Region | undefined): Expression[] {
  return region ? [...region.conditions, ...(region.kind === 'required' ? conditionsOn(region.parent) : [])] : [];
}

function linksOf({ blocks }: Query, block: Block, root: TableUse): LinkColumn[] {
  // The planner carries only the root's key, or a value from outside, into a grouped subquery.
  const isGiven = ({ use, name }: LinkColumn): boolean =>
    (use === root && use.relation.primaryKey.includes(name)) ||
    blocks.some(
      ({ isCorrelated, uses }) => isCorrelated && !uses.includes(use) && block.uses.every((own) => uses.includes(own)),
    );
  return conditionsOn(block.region).flatMap((condition) => {
    const sides = sidesOfEquality(condition)?.map((side) => traced(side)) ?? [];
    const own = sides.find((side) => side?.through.includes(block));
    const other = sides.find((side) => side !== own && !side?.through.includes(block));
    return own && other && (isGiven(other) || own.through.every(({ isSealed }) => !isSealed)) ? [own] : [];
  });
}

/** For each reader, the columns by which it would be narrowed. Nothing if it must stay as it is written. */
export function linksOfReaders(query: Query, common: WithQuery, root: TableUse): LinkColumn[][] | undefined {
  if (common.materialized || common.isInView || guardsACondition(query, common)) return undefined;
  return common.blocks.map((block) => linksOf(query, block, root));
}
