import type { Block, Expression, Query, Region, TableUse } from '../query/model.js';

function aboveRegion(region: Region | undefined): string | undefined {
  return region && (region.obstacle ?? aboveRegion(region.parent));
}

/** What stops a link between a use and the documents. There is nothing if no link was written. */
export function obstacleOf({ compared, regions }: Query, use: TableUse): string | undefined {
  const seen = new Set<unknown>();
  const isNew = (part: unknown): boolean => !seen.has(part) && Boolean(seen.add(part));
  const first = (found: (string | undefined)[]): string | undefined => found.find(Boolean);

  function inOutput({ uses, outputs, branches = [] }: Block, at: number): string | undefined {
    const output = outputs[at];
    if (!output || !uses.includes(use) || !isNew(output)) return undefined;
    if (!output.passes && output.obstacle) return output.obstacle;
    return first([...branches.map((branch) => inOutput(branch, at)), inValue(output.value), output.obstacle]);
  }

  function inValue(value: Expression): string | undefined {
    if (value.kind === 'output') return inOutput(value.block, value.at);
    return value.kind === 'compound' ? first(value.slots.map(inValue)) : undefined;
  }

  const links = regions
    .flatMap(({ conditions }) => conditions)
    .filter((condition) => condition.kind === 'compound' && condition.slots.length > 1);
  return aboveRegion(use.region) ?? first([...compared, ...links].map(inValue));
}
