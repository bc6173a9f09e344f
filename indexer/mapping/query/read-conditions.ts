import type { Node } from 'libpg-query';
import { comparison, outputOf, traitsOf, UNKNOWN, type Expression } from './model.js';
import { addCondition, readExpression, rowAndSubquery } from './read-expression.js';
import type { Reading } from './reading.js';
import type { Scope } from './scope.js';
import { hasSubquery, lastWord } from './syntax.js';

function hasStar(parts: Node[]): boolean {
  return parts.some((part) => 'ColumnRef' in part && !lastWord(part.ColumnRef.fields));
}

/** A row within a row is compared as one value, in which NULLs are equal. By itself it would be taken apart. */
function asOneValue(reading: Reading, part: Node): Node {
  if (!('RowExpr' in part)) return part;
  reading.query.isRetyped = true;
  return { CoalesceExpr: { args: [part] } };
}

function conjunctsOf(reading: Reading, node: Node): Node[] {
  if ('BoolExpr' in node && node.BoolExpr.boolop === 'AND_EXPR')
    return (node.BoolExpr.args ?? []).flatMap((part) => conjunctsOf(reading, part));
  if (!('A_Expr' in node) || node.A_Expr.kind !== 'AEXPR_OP' || lastWord(node.A_Expr.name) !== '=') return [node];
  const { lexpr, rexpr } = node.A_Expr;
  const [left = [], right = []] = [lexpr, rexpr].map((side) => (side && 'RowExpr' in side ? side.RowExpr.args : []));
  if (left.length === 0 || left.length !== right.length || hasStar([...left, ...right])) return [node];
  return left.map((part, at) => ({ A_Expr: { ...node.A_Expr, lexpr: asOneValue(reading, part), rexpr: right[at] } }));
}

/** `(a, b) = (SELECT x, y …)` holds only if `a = x` and `b = y`. */
function equalParts(reading: Reading, node: Node, condition: Expression, scope: Scope): Expression[] {
  const [parts = []] = rowAndSubquery(node) ?? [];
  const operator = 'A_Expr' in node ? node.A_Expr.name : undefined;
  const subquery = condition.kind === 'compound' ? condition.slots.at(-1) : undefined;
  if (subquery?.kind !== 'subquery' || lastWord(operator) !== '=' || hasStar(parts) || parts.some(hasSubquery))
    return [];
  return parts.map((part, at) => {
    const column = { ...subquery, scalar: at, whole: UNKNOWN, ...traitsOf(outputOf(subquery.block, at)) };
    return comparison(readExpression(reading, part, scope).value, column, operator);
  });
}

/** Reads a WHERE or an ON into the scope's region. EXISTS and IN are joins there, so their rows can carry a link. */
export function readConditions(reading: Reading, tree: Node | undefined, scope: Scope): void {
  for (const node of tree ? conjunctsOf(reading, tree) : []) {
    const outside = reading.watchOutside();
    const { value } = readExpression(reading, node, scope, 'condition');
    const named = outside().map((reference) => reference.value);
    if (named.length > 1) reading.query.compared.push(...named);
    for (const condition of [value, ...equalParts(reading, node, value, scope)]) addCondition(scope.region, condition);
  }
}
