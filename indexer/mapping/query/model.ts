import type { CommonTableExpr, FuncCall, Node, RangeVar, SelectStmt } from 'libpg-query';
import type { TableName } from '../../postgres/sql.js';
import type { Conversion, Resolved } from './resolved.js';

/**
 * Two values can be equal and yet differ: 1.0 and 1.00, or 'a' and 'A' in citext. Of texts, `=` against another type
 * tells them apart too.
 */
export type Looseness = 'value' | 'text';

/** What is known of a value's type. */
export interface Traits {
  /** Equal for two values that compare alike. */
  type?: string;
  loose?: Looseness;
  /** It stands for values that are merely equal to it, so only `=` means the same for all of them. */
  merged?: boolean;
}

export interface RelationColumn extends Traits {
  name: string;
  /** Generated columns are not in the log. */
  logged: boolean;
  notNull?: boolean;
}

/** A table, or with `definition` a view. */
export interface NamedRelation extends TableName {
  oid: number;
  columns: RelationColumn[];
  primaryKey: string[];
  uniqueKeys: string[][];
  definition?: SelectStmt;
}

/** What holds for all functions or operators of one name, as the grammar does not say which is meant. */
export interface Routine {
  aggregates: boolean;
  givesRows: boolean;
  /** NULL for any NULL argument. */
  strict: boolean;
  /** The names of the types that they give. */
  results: string[];
}

/** The catalog, as far as one statement names it. */
export interface Names {
  relation(name: RangeVar): NamedRelation | undefined;
  routine(name: string): Routine | undefined;
  /** Once the server has parsed the statement: what it made of it, and by their ids of its views. */
  resolved?: { statement: Resolved; views: Map<number, Resolved> };
  /** A function that it calls could tell a domain from its base type. */
  tellsDomains?: boolean;
  /** The functions that it calls which read the clock, besides `now()` and its like. */
  clockFunctions?: string[];
}

/**
 * Rows that are in a joined row together or not at all, with the conditions that hold when they are. One that is
 * `required` is there whenever its parent is. An `optional` one is the nullable side of a join, or a subquery whose
 * row may be missing. A `branch` belongs to a set operation.
 */
export interface Region {
  kind: 'required' | 'optional' | 'branch';
  parent?: Region;
  conditions: Expression[];
  /** Values that are not NULL when it is there. */
  notNull: Expression[];
  /** For a refusal: what keeps all conditions outside from reaching its rows. */
  obstacle?: string;
}

/** One place where a statement reads a table. */
export interface TableUse {
  kind: 'table';
  region: Region;
  relation: NamedRelation;
  alias: string;
  only: boolean;
  /** As it is written. A view's or a WITH's may stand for several uses. */
  range: RangeVar;
  reads: Set<string>;
  /** A byte offset in the statement. Inside a view, that of the view's name. */
  at: number;
}

/** Rows that are computed from other rows: a function in FROM, or VALUES. */
export interface Computed {
  kind: 'computed';
  region: Region;
  /** A SELECT with nothing but this in its FROM. */
  source: Expression;
}

export type Item = TableUse | Computed;

export interface Output extends Traits {
  name?: string;
  /** Its value in terms of one row that gave the output row. */
  value: Expression;
  /** The whole expression, with its aggregates and windows. */
  written?: Expression;
  /** Filtering by it before the block's work equals filtering after. */
  passes: boolean;
  /** For a refusal: why it does not pass, or else what may keep a condition on it from counting. */
  obstacle?: string;
  /** By the set operation of which its block is a branch. */
  conversion?: Conversion;
  /** How often a name, a star or a whole row stands for it. */
  readers?: number;
}

/** One SELECT, or one set operation. */
export interface Block {
  region: Region;
  outputs: Output[];
  /** It may have columns that are not known by name. */
  open: boolean;
  /** It has columns that are not in `outputs`, so places cannot be counted. */
  shifted: boolean;
  /** Every table use inside it, at any depth. */
  uses: TableUse[];
  branches?: Block[];
  /** A row of it may come from any branch. Otherwise each is in the first. */
  isUnion?: boolean;
  /** It groups, numbers or combines its rows, so the planner cannot merge it into the query around it. */
  isSealed: boolean;
  /** It makes one row of several, or may pick one by its number. */
  mergesRows?: boolean;
  /** It reads a column of a query around it. */
  isCorrelated: boolean;
}

export type Expression = Traits & {
  /** By each USING that it has passed through. */
  conversions?: Conversion[];
} &
  /** Of an aggregate, `inside` is the argument of a `min` or `max`, or else the content of the call. */
  (
    | { kind: 'unknown'; aggregate?: { call: FuncCall; inside: Expression; rows?: Region } }
    /** For computed rows, `name` is the SQL that names the column. */
    | { kind: 'column'; item: Item; name: string }
    | { kind: 'output'; block: Block; at: number }
    /** A value out of a subquery. NULL unless the region is there. */
    | { kind: 'within'; region: Region; value: Expression; conversion?: Conversion }
    /** A syntax tree with a numbered slot for each value from outside. `uses` are those of subqueries left in it. */
    | { kind: 'compound'; node: Node; slots: Expression[]; uses?: TableUse[]; isNull?: true; resolved?: Resolved }
    /** `whole` is the subquery as it was written. One that gives a single value gives its column at `scalar`. */
    | { kind: 'subquery'; block: Block; scalar?: number; whole: Expression }
  );

export const UNKNOWN: Expression = { kind: 'unknown' };

/** A place where two builds of the same rows may differ. */
export interface Tie {
  at: number;
  problem: string;
}

/** One WITH, and what became of it wherever it was read. */
export interface WithQuery {
  name: string;
  /** A byte offset in the statement. Inside a view, that of the view's name. */
  at: number;
  isInView: boolean;
  isRecursive: boolean;
  /** As it is written. Without a word, the server computes it apart if two places name it. */
  materialized?: boolean;
  namedAt: Set<RangeVar>;
  blocks: Block[];
}

/** One expression as it is written, whatever is known of its value. */
export interface Term {
  tree: Expression & { kind: 'compound' };
  /** What stands for it elsewhere. */
  written: Expression;
  region: Region;
  /** Where the statement names the view that it is in. */
  viewAt?: number;
}

/** A statement with its names resolved and its views expanded. */
export interface Query {
  names: Names;
  statement: SelectStmt;
  top: Block;
  blocks: Block[];
  regions: Region[];
  uses: TableUse[];
  /** Uses whose changes need no following: in a WITH that nothing reads, or in a walk that only finds roots. */
  idleUses: TableUse[];
  terms: Term[];
  ties: Tie[];
  withQueries: Map<CommonTableExpr, WithQuery>;
  /** The values of each condition that compares several, whether it can be used or not. */
  compared: Expression[];
  /** A condition was reworded or left out, so that its values keep their types. */
  isRetyped: boolean;
}

const SLOT = '#slot ';

export function slotNode(at: number): Node {
  return { ColumnRef: { fields: [{ String: { sval: `${SLOT}${at}` } }] } };
}

export function slotOf(node: Node | undefined): number | undefined {
  const [field] = node && 'ColumnRef' in node ? (node.ColumnRef.fields ?? []) : [];
  const name = field && 'String' in field ? field.String.sval : undefined;
  return name?.startsWith(SLOT) ? Number(name.slice(SLOT.length)) : undefined;
}

export const SLOT_IN_SQL = new RegExp(`"${SLOT}(\\d+)"`, 'g');

export function traitsOf({ type, loose, merged }: Traits): Traits {
  return { type, loose, merged };
}

export function columnOf(use: TableUse, column: RelationColumn): Expression {
  return { kind: 'column', item: use, name: column.name, ...traitsOf(column) };
}

export function outputOf(block: Block, at: number): Expression {
  const output = block.shifted && !block.outputs[at]?.name ? undefined : block.outputs[at];
  return output ? { kind: 'output', block, at, ...traitsOf(output) } : UNKNOWN;
}

export function comparison(
  left: Expression,
  right: Expression,
  name: Node[] = [{ String: { sval: '=' } }],
): Term['tree'] {
  const node: Node = { A_Expr: { kind: 'AEXPR_OP', name, lexpr: slotNode(0), rexpr: slotNode(1) } };
  return { kind: 'compound', node, slots: [left, right], merged: left.merged || right.merged };
}

/** The two sides of `a = b`, where each is one value from outside the tree. */
export function sidesOfEquality(condition: Expression): [Expression, Expression] | undefined {
  if (condition.kind !== 'compound' || !('A_Expr' in condition.node)) return undefined;
  const { kind, name = [], lexpr, rexpr } = condition.node.A_Expr;
  const operator = name.at(-1);
  if (kind !== 'AEXPR_OP' || !operator || !('String' in operator) || operator.String.sval !== '=') return undefined;
  const [left, right] = [lexpr, rexpr].map((side) => condition.slots[slotOf(side) ?? -1]);
  return left && right && [left, right];
}
