import type { FuncCall, Node, SubLink, WindowDef } from 'libpg-query';
import { holdsForAllMerged, loosenessOf, typeTraits } from './looseness.js';
import { comparison, outputOf, slotNode, slotOf, traitsOf, UNKNOWN } from './model.js';
import type { Block, Expression, Region } from './model.js';
import { asWritten, type Reading } from './reading.js';
import { resolve, type Scope } from './scope.js';
import { lastWord, rewritten, wordsOf } from './syntax.js';
import { noteUnorderedAggregate, noteUnorderedArray } from './ties.js';

/** An expression, and what in it looks at other rows. */
export interface ReadExpression {
  /** Unknown if it aggregates or has a window. */
  value: Expression;
  written?: Expression;
  /** Calls of functions that give several rows. */
  rowCalls: number;
  /** The argument, if it is all a `min` or a `max`, and so the value of one row. */
  extreme?: Expression;
}

/** A `condition` must hold for the row around it to count. Of a `test` it only matters whether it is true, as in an OR. */
type Role = 'condition' | 'test' | 'value';

/** The two sides of `(a, b) = (SELECT x, y …)`, under any operator. */
export function rowAndSubquery(node: Node): [Node[], Node] | undefined {
  const { kind, lexpr, rexpr } = 'A_Expr' in node ? node.A_Expr : {};
  const isSubquery = rexpr && 'SubLink' in rexpr && rexpr.SubLink.subLinkType === 'EXPR_SUBLINK';
  return kind === 'AEXPR_OP' && isSubquery && lexpr && 'RowExpr' in lexpr
    ? [lexpr.RowExpr.args ?? [], rexpr]
    : undefined;
}

const AGGREGATE_NODES = ['JsonArrayAgg', 'JsonObjectAgg', 'GroupingFunc'];
const NOT_IN_ROWS = 'NOT IN, ALL and IN as a value depend on all its rows, as one NULL changes them: use [NOT] EXISTS';

function compound(node: Node, slots: Expression[], { query: { names }, resolved }: Reading): Expression {
  const only = slots[slotOf(node) ?? -1];
  if (only) return only;
  const cast = 'TypeCast' in node && !node.TypeCast.typeName?.arrayBounds && lastWord(node.TypeCast.typeName?.names);
  const isInteger = 'A_Const' in node && node.A_Const.ival !== undefined;
  const value: Expression = {
    kind: 'compound',
    node,
    slots,
    resolved,
    type: isInteger ? 'integer' : cast ? typeTraits(cast).type : undefined,
    loose: loosenessOf(node, slots, names),
    merged: slots.some(({ merged }) => merged),
  };
  return holdsForAllMerged(value) ? value : UNKNOWN;
}

export function addCondition(region: Region, condition: Expression): void {
  if (holdsForAllMerged(condition)) region.conditions.push(condition);
}

/** Only a row that matches can make an IN true. */
function addMatch(block: Block, tested: Expression[], { operName }: SubLink): void {
  if (block.shifted || tested.length !== block.outputs.length) return;
  // Rows that are compared by anything but `=` are not compared part by part.
  if (tested.length > 1 && (lastWord(operName) || '=') !== '=') return;
  tested.forEach((value, at) => addCondition(block.region, comparison(value, outputOf(block, at), operName)));
}

function readSubquery(reading: Reading, node: Node, scope: Scope, role: Role): Expression {
  const link: SubLink = 'SubLink' in node ? node.SubLink : { subselect: node };
  const { subselect, testexpr, subLinkType } = link;
  if (!subselect || !('SelectStmt' in subselect)) return UNKNOWN;
  const [firstUse, outside] = [reading.query.uses.length, reading.watchOutside()];
  const left = testexpr && 'RowExpr' in testexpr ? testexpr.RowExpr.args : testexpr && [testexpr];
  const tested = (left ?? []).map((part) => readExpression(reading, part, scope).value);
  const needsMatch = subLinkType === 'ANY_SUBLINK' && role !== 'value';
  const needsRow = role === 'condition' && (needsMatch || subLinkType === 'EXISTS_SUBLINK');
  const obstacle = testexpr && !needsMatch ? NOT_IN_ROWS : undefined;
  const region = reading.region(needsRow ? 'required' : 'optional', scope.region, obstacle);
  const block = reading.select(subselect.SelectStmt, scope, region);
  if (needsMatch) addMatch(block, tested, link);
  if (tested[0] && tested.length === 1) {
    const column: Expression = { kind: 'subquery', block, scalar: 0, whole: UNKNOWN };
    const tree = comparison(tested[0], column, link.operName);
    reading.query.terms.push({ tree, written: tree, region, viewAt: reading.viewAt });
  }
  const isArray = subLinkType === 'ARRAY_SUBLINK';
  if (isArray) noteUnorderedArray(reading, link, block);
  const written = 'SubLink' in node ? asWritten(node, outside()) : UNKNOWN;
  const whole = written.kind === 'compound' ? { ...written, uses: reading.query.uses.slice(firstUse) } : written;
  const isScalar = subLinkType === 'EXPR_SUBLINK';
  const traits = isScalar ? traitsOf(outputOf(block, 0)) : { loose: isArray ? outputOf(block, 0).loose : undefined };
  return { kind: 'subquery', block, scalar: isScalar ? 0 : undefined, whole, ...traits };
}

function windowOf(node: Node): WindowDef | undefined {
  if ('FuncCall' in node) return node.FuncCall.over;
  if ('JsonArrayAgg' in node) return node.JsonArrayAgg.constructor?.over;
  return 'JsonObjectAgg' in node ? node.JsonObjectAgg.constructor?.over : undefined;
}

function isExtreme({ funcname, args, agg_filter: filter, over }: FuncCall): boolean {
  return ['min', 'max'].includes(lastWord(funcname)) && args?.length === 1 && !filter && !over;
}

/** The parts of a test that are tests too. Under NOT, it matters whether a part is false or NULL. */
function testsIn(node: Node | undefined): (Node | undefined)[] {
  const isJunction = node && 'BoolExpr' in node && node.BoolExpr.boolop !== 'NOT_EXPR';
  return isJunction ? (node.BoolExpr.args ?? []).flatMap(testsIn) : [node];
}

/** A CASE with a subject compares its WHENs with that instead. */
function testsOfCase(node: Node): (Node | undefined)[] {
  const whens = 'CaseExpr' in node && !node.CaseExpr.arg ? (node.CaseExpr.args ?? []) : [];
  return whens.flatMap((when) => ('CaseWhen' in when ? testsIn(when.CaseWhen.expr) : []));
}

export function readExpression(reading: Reading, tree: Node, scope: Scope, role: Role = 'value'): ReadExpression {
  const tests = new Set(role === 'value' ? [] : testsIn(tree));
  const result: ReadExpression = { value: UNKNOWN, rowCalls: 0 };
  const slots: Expression[] = [];
  const slot = (value: Expression): Node => slotNode(slots.push(value) - 1);
  // Counted on the level, as some parts are read by a call of their own: the left of IN, and an aggregate's arguments.
  const { level } = scope;
  const callsOverRows = (): number => level.aggregates + level.windows.length;
  const before = { callsOverRows: callsOverRows(), rowCalls: level.rowCalls };
  const rows = new Set<Node | undefined>();
  let hasAggregate = false;

  /** An aggregate belongs to the innermost SELECT whose columns it reads. */
  function readAggregate(node: Node): Node {
    const outside = reading.watchOutside();
    const call = 'FuncCall' in node && isExtreme(node.FuncCall) ? node.FuncCall : undefined;
    const content = call?.args?.[0] ?? (Object.values(node)[0] as Node);
    const region = reading.region('required', level.rows ?? scope.region);
    const inside = readExpression(reading, content, { ...scope, region }).value;
    const levels = outside().flatMap((reference) => (reference.node ? [reference.level ?? level] : []));
    const owner = levels.sort((a, b) => b.number - a.number)[0] ?? level;
    owner.aggregates++;
    // Its arguments are evaluated for its owner's rows, also if this SELECT has none.
    region.parent = owner.rows ?? region.parent;
    if (call && node === tree && owner === level) result.extreme = inside;
    if ('FuncCall' in node) noteUnorderedAggregate(reading, node.FuncCall);
    hasAggregate = true;
    return slot(
      'FuncCall' in node ? { kind: 'unknown', aggregate: { call: node.FuncCall, inside, rows: owner.rows } } : UNKNOWN,
    );
  }

  const node = rewritten(tree, (part) => {
    if ('ColumnRef' in part) {
      const { fields, location = -1 } = part.ColumnRef;
      const reference = { ...resolve(scope, wordsOf(fields), reading.resolved?.calls.has(location)), node: part };
      reading.references.push(reference);
      return slot(reference.value);
    }
    if ('SubLink' in part || 'SelectStmt' in part) {
      const value = readSubquery(reading, part, scope, part === tree ? role : tests.has(part) ? 'test' : 'value');
      return slot(rows.has(part) && value.kind === 'subquery' ? { ...value, scalar: undefined } : value);
    }
    rows.add(rowAndSubquery(part)?.[1]);
    for (const test of testsOfCase(part)) tests.add(test);
    const window = windowOf(part);
    const routine = 'FuncCall' in part ? reading.query.names.routine(lastWord(part.FuncCall.funcname)) : undefined;
    if (routine?.givesRows) level.rowCalls++;
    if (window) level.windows.push(window);
    else if (routine?.aggregates || AGGREGATE_NODES.some((kind) => kind in part)) return readAggregate(part);
    return undefined;
  });
  result.written = compound(node, slots, reading);
  const { query, resolved, viewAt } = reading;
  const { written } = result;
  query.terms.push({ tree: { kind: 'compound', node, slots, resolved }, written, region: scope.region, viewAt });
  result.rowCalls = level.rowCalls - before.rowCalls;
  if (!hasAggregate && callsOverRows() === before.callsOverRows) result.value = result.written;
  return result;
}
