import { sidesOfEquality, type Expression, type Item, type Region, type TableUse } from '../query/model.js';
import { lastWord } from '../query/syntax.js';
import type { Fact } from './influence.js';

/** How many documents a hop is likely to multiply. It only orders the uses, and proves nothing. */
export const STEP = { toOne: 0, byKey: 1, equality: 2, other: 3, subquery: 4 };

export function bare(value: Expression): Expression {
  return value.kind === 'within' ? bare(value.value) : value;
}

type Column = Expression & { kind: 'column' };

export function equatedColumns({ condition }: Fact): [Column, Column] | undefined {
  const [left, right] = sidesOfEquality(bare(condition))?.map(bare) ?? [];
  return left?.kind === 'column' && right?.kind === 'column' ? [left, right] : undefined;
}

/** The columns of `use` that are set equal to a column of other rows: those of `other`, if it is given. */
function boundColumns(facts: Fact[], use: TableUse, other?: Item): string[] {
  return facts
    .flatMap((fact) => {
      const pair = equatedColumns(fact);
      return pair ? [pair, pair.toReversed()] : [];
    })
    .flatMap(([own, far]) =>
      own?.item === use && far?.item !== use && (!other || far?.item === other) ? [own.name] : [],
    );
}

function covers(columns: string[], key: string[]): boolean {
  return key.length > 0 && key.every((column) => columns.includes(column));
}

export function hasEquals({ condition }: Fact): boolean {
  const inner = bare(condition);
  return inner.kind === 'compound' && 'A_Expr' in inner.node && lastWord(inner.node.A_Expr.name) === '=';
}

/** The step from a changed row of `use` to the rows of an earlier use. */
export function stepTo(other: TableUse, use: TableUse, facts: Fact[]): number {
  const between = facts.filter(({ items }) => items.has(use) && items.has(other));
  const isKeyed = (own: TableUse, far: TableUse): boolean =>
    own.relation.uniqueKeys.some((key) => covers(boundColumns(between, own, far), key));
  if (isKeyed(other, use)) return STEP.toOne;
  if (isKeyed(use, other)) return STEP.byKey;
  const joins = between.filter(({ hidden }) => hidden.size === 0);
  if (joins.length === 0) return STEP.subquery;
  return joins.some(hasEquals) ? STEP.equality : STEP.other;
}

function reachedFrom(use: TableUse, facts: Fact[]): Set<Item> {
  const reached = new Set<Item>([use]);
  for (const item of reached) {
    for (const { items } of facts) if (items.has(item)) for (const other of items) reached.add(other);
  }
  return reached;
}

function touching(facts: Fact[], reached: Set<Item>): Fact[] {
  return facts.filter(({ items }) => [...items].some((item) => reached.has(item)));
}

/** The facts that are connected with the use, if the root is among their rows. */
export function connecting(facts: Fact[], use: TableUse, root: TableUse): Fact[] | undefined {
  const reached = reachedFrom(use, facts);
  return reached.has(root) ? touching(facts, reached) : undefined;
}

/** The first nullable side that keeps the conditions around a use from leading further. */
export function sideInTheWay(facts: Fact[], use: TableUse): Region | undefined {
  const settled = facts.filter(({ openSide }) => !openSide);
  return touching(facts, reachedFrom(use, settled)).find(({ openSide }) => openSide)?.openSide;
}

export function tablesOf(facts: Fact[]): TableUse[] {
  return [...new Set(facts.flatMap(({ items }) => [...items]))].filter((item) => item.kind === 'table');
}

/** Leaves out tables that merely hang on the way, as joining them would cost more than it saves. */
function withoutDeadEnds(facts: Fact[], use: TableUse, root: TableUse): Fact[] {
  for (const table of tablesOf(facts).filter((one) => one !== use && one !== root)) {
    if (tablesOf(facts.filter(({ items }) => items.has(table))).length > 2) continue;
    const others = facts.filter(({ items }) => !items.has(table));
    const shorter = connecting(others, use, root);
    if (shorter) return withoutDeadEnds(shorter, use, root);
  }
  return facts;
}

/** A condition that would be the only reason for REPLICA IDENTITY FULL is not worth it. */
function withinKey(facts: Fact[], use: TableUse, root: TableUse): Fact[] {
  const { primaryKey } = use.relation;
  const inKey = ({ columns }: Fact): boolean => [...columns].every((column) => primaryKey.includes(column));
  const links = facts.filter(({ items }) => items.size > 1);
  const suffices = links.every(inKey) || covers(boundColumns(facts, use), primaryKey);
  return (suffices && connecting(facts.filter(inKey), use, root)) || facts;
}

/** The facts that lead from a changed row to the root, reading only `earlier` uses. */
export function findRoute(all: Fact[], use: TableUse, root: TableUse, earlier: Set<TableUse>): Fact[] | undefined {
  const isLogged = (name: string): boolean =>
    use.relation.columns.some((column) => column.name === name && column.logged);
  const usable = all.filter(
    ({ items, hidden, columns, openSide }) =>
      !openSide &&
      [...items].every((item) => item.kind === 'computed' || item === use || earlier.has(item)) &&
      [...hidden].every((other) => earlier.has(other)) &&
      [...columns].every(isLogged),
  );
  const joins = usable.filter(({ hidden }) => hidden.size === 0);
  const linking = usable.filter(({ hidden, items }) => hidden.size === 0 || items.size > 1);
  const facts = connecting(joins, use, root) ?? connecting(linking, use, root);
  return facts && withoutDeadEnds(withinKey(facts, use, root), use, root);
}
