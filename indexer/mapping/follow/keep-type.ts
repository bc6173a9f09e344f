// A column of a subquery has a settled type and collation. The text that gives it, put in its place, may not.
import type { Node } from 'libpg-query';
import { slotOf, type Expression } from '../query/model.js';
import { type Conversion } from '../query/resolved.js';
import { hasSubquery, lastWord, partsOf } from '../query/syntax.js';
import { isUntypedLiteral } from '../query/conversions.js';

/** Where a value stands in a condition. */
export type Position = 'equality' | 'comparison' | 'subquery' | 'other';

const COMPARES = /^(=|<>|<=?|>=?|(NOT )?BETWEEN)$/;

function operandsOf(node: Node, own: Position): [(Node | undefined)[], Position] {
  const passed = own === 'equality' ? 'comparison' : own;
  if ('BoolExpr' in node) return [node.BoolExpr.args ?? [], 'other'];
  if ('NullTest' in node) return [[node.NullTest.arg], 'comparison'];
  if ('CoalesceExpr' in node) return [node.CoalesceExpr.args ?? [], passed];
  if ('List' in node) return [node.List.items ?? [], passed];
  if ('TypeCast' in node && lastWord(node.TypeCast.typeName?.names) === 'text') return [[node.TypeCast.arg], passed];
  if (!('A_Expr' in node) || !COMPARES.test(lastWord(node.A_Expr.name))) return [[], 'other'];
  const { kind, name, lexpr, rexpr } = node.A_Expr;
  return [[lexpr, rexpr], kind === 'AEXPR_OP' && lastWord(name) === '=' ? 'equality' : 'comparison'];
}

/** The position of a slot in a tree that has the position `own`. */
export function positionOf(slot: number, tree: Node, own: Position): Position {
  const pending: [Node | undefined, Position][] = [[tree, own]];
  for (const [node, position] of pending) {
    if (slotOf(node) === slot) return position;
    const [operands, theirs] = node ? operandsOf(node, position) : [[], position];
    for (const operand of operands) pending.push([operand, theirs]);
  }
  return hasSubquery(tree) ? 'subquery' : 'other';
}

export function isNeeded(conversion: Conversion | undefined, position: Position): conversion is Conversion {
  if (!conversion?.harmlessIn) return conversion !== undefined;
  return position !== 'equality' && position !== conversion.harmlessIn;
}

/** A collation that comes out of a subquery gives way to a COLLATE, as a column's does. */
function throughSubquery(sql: string): string {
  return `COALESCE((SELECT ${sql}))`;
}

/**
 * The grammar reads some forms by what surrounds them: it takes a ROW apart, takes a subquery under ANY for a list, and
 * a number in ORDER BY for a place. COALESCE of one value hides the form, and changes nothing else.
 */
function settled(sql: string, node: Node, position: Position): string {
  if ([...partsOf(node)].some(([part]) => 'CollateClause' in part)) return throughSubquery(sql);
  const isScalar = 'SubLink' in node && node.SubLink.subLinkType === 'EXPR_SUBLINK';
  const isPlace = 'A_Const' in node && position === 'subquery' && !isUntypedLiteral(node);
  return 'RowExpr' in node || isScalar || isPlace ? `COALESCE(${sql})` : sql;
}

/** `sql` is that of the inner value. */
export function asColumn(
  sql: string,
  { value, conversion }: Expression & { kind: 'within' },
  position: Position,
): string {
  const node = value.kind === 'compound' ? value.node : undefined;
  if (node && !conversion && isUntypedLiteral(node)) return `CAST(${sql} AS text)`;
  const plain = node ? settled(sql, node, position) : sql;
  if (!isNeeded(conversion, position)) return plain;
  const { cast, collation } = conversion;
  const typed = cast ? `CAST(${plain} AS ${cast})` : plain;
  return collation ? throughSubquery(`(${typed}) COLLATE ${collation}`) : typed;
}
