import { sidesOfEquality } from '../query/model.js';
import type { Block, Expression, Query, TableUse, WithQuery } from '../query/model.js';

function origin(value: Expression): Expression {
  const inner = value.kind === 'output' && !value.block.isSealed ? value.block.outputs[value.at]?.value : undefined;
  return inner ? origin(inner) : value;
}

/**
 * Whether to ask the query for one key at a time. The planner carries an equality with the root's key into a grouped
 * subquery that is joined on it, but not a list of keys: it would group the whole table for each page. A subquery that is
 * joined on anything else would be computed whole for each key instead, which is far worse.
 */
export function needsEachKey({ blocks, regions }: Query, root: TableUse, materialized: WithQuery[]): boolean {
  const equalities = regions
    .flatMap(({ conditions }) => conditions)
    .map((condition) => sidesOfEquality(condition)?.map(origin) ?? []);
  const isRootKey = (value: Expression): boolean =>
    value.kind === 'column' && value.item === root && root.relation.uniqueKeys.some((key) => key.includes(value.name));
  const isJoinedOnKey = (block: Block): boolean =>
    equalities.some(
      (sides) => sides.some(isRootKey) && sides.some((side) => side.kind === 'output' && side.block === block),
    );
  const apart = blocks.filter(
    ({ isSealed, isCorrelated, uses }) => isSealed && !isCorrelated && uses.length > 0 && !uses.includes(root),
  );
  const keyed = apart.filter(isJoinedOnKey);
  const isReached = ({ uses }: Block): boolean => keyed.some((block) => uses.every((use) => block.uses.includes(use)));
  return materialized.length === 0 && keyed.length > 0 && apart.every(isReached);
}
