import { tableLabel } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import type { Block, Expression, Query, Region, TableUse } from '../query/model.js';
import { SqlRefusal } from '../query/syntax.js';
import type { Fact } from './influence.js';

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

/** Says why `use`, with these facts, has no way. `all` are the uses that have none. */
export function refusalOf(query: Query, root: TableUse, use: TableUse, facts: Fact[], all: TableUse[]): SqlRefusal {
  const [table, rootTable] = [tableLabel(use.relation), tableLabel(root.relation)];
  const read = facts.flatMap(({ items, columns }) => (items.size > 1 ? [...columns] : []));
  const generated = use.relation.columns.find(({ name, logged }) => !logged && read.includes(name));
  const obstacle = obstacleOf(query, use)?.replace('put the link', use === root ? 'put the id' : '$&');
  const reason = generated
    ? `its link "${generated.name}" is a generated column, which the log leaves out: use the columns that it is computed from`
    : (obstacle ?? `no condition that must hold links its rows to those of "${rootTable}": add one, outside any OR`);
  const tables = unique(all.map(({ relation }) => tableLabel(relation))).join(', ');
  const fix = `Or add "global: [${tables}]", and each change there rewrites every document.`;
  return new SqlRefusal(`reads "${table}", and a change of it could touch any document, as ${reason}. ${fix}`, use.at);
}
