// What a condition reads of a side that has no row. Each NULL keeps its type, so that the same operators are chosen.
import { slotNode, UNKNOWN, type Expression, type Item } from '../query/model.js';

/** `(NULL::table).column` */
export function nullColumn(item: Item, name: string): Expression {
  if (item.kind !== 'table') return UNKNOWN;
  const names = [item.relation.schema, item.relation.name].map((sval) => ({ String: { sval } }));
  const row = { TypeCast: { arg: { A_Const: { isnull: true } }, typeName: { names, typemod: -1 } } };
  const node = { A_Indirection: { arg: row, indirection: [{ String: { sval: name } }] } };
  return { kind: 'compound', node, slots: [], isNull: true };
}

/** `CASE WHEN false THEN value END` */
export function nullLike(value: Expression): Expression {
  const never = { CaseWhen: { expr: { A_Const: { boolval: {} } }, result: slotNode(0) } };
  return { kind: 'compound', node: { CaseExpr: { args: [never] } }, slots: [value], isNull: true };
}
