// The uses of the clock that are in no comparison which a search follows.
import type { Node } from 'libpg-query';
import { isClockRead } from '../query/clock-reads.js';
import type { Expression, Query, Region, Term } from '../query/model.js';
import type { Comparison } from './comparisons.js';
import { missingSide, nodesOf, regionsAround } from './trees.js';

export interface OtherUse {
  term: Term;
  node: Node;
}

export function otherUses({ terms, names }: Query, followed: Comparison[]): OtherUse[] {
  const passed = followed.flatMap((comparison) => comparison.passed);
  // A column of a subquery that gives the clock may be named elsewhere too.
  const leaks = passed
    .filter(
      ([output]) =>
        new Set(passed.filter(([other]) => other === output).map(([, name]) => name)).size !== output.readers,
    )
    .map(([{ written }]) => written);
  const reads = new Set(followed.flatMap((comparison) => comparison.reads));
  return terms.flatMap((term) =>
    nodesOf(term.tree.node)
      .filter(
        (node) =>
          (isClockRead(node, names) && !reads.has(node)) || (node === term.tree.node && leaks.includes(term.written)),
      )
      .map((node) => ({ term, node })),
  );
}

/** Whether one of them may reach a condition on the query's own rows, or one of the columns of the `id`. */
export function mayDecideRows({ terms, blocks, top }: Query, uses: OtherUse[], id: string[]): boolean {
  const isUnder = (region?: Region): boolean =>
    !!region && uses.some(({ term }) => regionsAround(term.region).includes(region));
  const isOptional = (region: Region): boolean => regionsAround(region).some(({ kind }) => kind === 'optional');
  const seen = new Set<Expression>();
  function reaches(value: Expression | undefined): boolean {
    if (!value || seen.has(value)) return false;
    seen.add(value);
    if (uses.some(({ term }) => term.tree === value || term.written === value)) return true;
    if (value.kind === 'compound') return value.slots.some(reaches);
    if (value.kind === 'unknown') return reaches(value.aggregate?.inside);
    if (value.kind === 'within') return reaches(value.value);
    if (value.kind === 'column')
      return isOptional(value.item.region) && isUnder(missingSide(value.item.region, top.region));
    const { block } = value;
    if (value.kind === 'subquery' || isOptional(block.region)) {
      if (
        isUnder(block.region) ||
        terms.some((term) => regionsAround(term.region).includes(block.region) && reaches(term.tree))
      )
        return true;
    }
    const outputs =
      value.kind === 'output' ? [block, ...(block.branches ?? [])].map((one) => one.outputs[value.at]) : [];
    return outputs.some((output) => reaches(output?.written) || reaches(output?.value));
  }
  const values = new Set([
    ...blocks.flatMap(({ outputs }) => outputs.map(({ written }) => written)),
    ...terms.flatMap(({ tree }) =>
      tree.slots.map((slot) => (slot.kind === 'unknown' ? slot.aggregate?.inside : undefined)),
    ),
  ]);
  const inId = blocks.flatMap(({ outputs }) => outputs.filter(({ name = '' }) => id.includes(name)));
  if (inId.some(({ written, value }) => reaches(written) || reaches(value))) return true;
  return terms.some(({ tree, written, region }) => !values.has(written) && !isOptional(region) && reaches(tree));
}
