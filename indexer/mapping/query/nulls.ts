// NULLs that have the type of a value, so that the same operators are chosen for them.
import type { Node } from 'libpg-query';
import { slotNode, UNKNOWN, type Expression, type Item } from './model.js';
import { selectOf } from './syntax.js';

const FALSE: Node = { A_Const: { boolval: {} } };

/** `(NULL::table).column` */
export function nullColumn(item: Item, name: string): Expression {
  if (item.kind !== 'table') return UNKNOWN;
  const names = [item.relation.schema, item.relation.name].map((sval) => ({ String: { sval } }));
  const row = { TypeCast: { arg: { A_Const: { isnull: true } }, typeName: { names, typemod: -1 } } };
  const node = { A_Indirection: { arg: row, indirection: [{ String: { sval: name } }] } };
  return { kind: 'compound', node, slots: [], isNull: true };
}

/** `CASE WHEN false THEN value END`. That turns a domain into its base type, which a subquery with no row does not. */
export function nullLike(value: Expression, keepsDomain = false): Expression {
  const select = selectOf({ targetList: [{ ResTarget: { val: slotNode(0) } }], whereClause: FALSE });
  const node: Node = keepsDomain
    ? { CoalesceExpr: { args: [{ SubLink: { subLinkType: 'EXPR_SUBLINK', subselect: { SelectStmt: select } } }] } }
    : { CaseExpr: { args: [{ CaseWhen: { expr: FALSE, result: slotNode(0) } }] } };
  return { kind: 'compound', node, slots: [value], isNull: true };
}

/** One that reads no row. */
export function typedNull(value: Expression): Expression {
  if (value.kind === 'column') return nullColumn(value.item, value.name);
  if (value.kind === 'output') return typedNull(value.block.outputs[value.at]?.value ?? UNKNOWN);
  return value.kind === 'compound' ? nullLike({ ...value, slots: value.slots.map(typedNull) }) : UNKNOWN;
}
