// An id column can name a key if a row of one table tells its value: a constant, a column, or texts around columns.
import type { A_Const, Node } from 'libpg-query';
import { slotOf, type Expression, type RelationColumn, type TableUse } from '../query/model.js';
import { lastWord } from '../query/syntax.js';
import type { Template } from '../plan/plan.js';

export interface KeyPiece {
  use: TableUse;
  column: RelationColumn;
  /** What has been done to it: nothing, a cast to bigint or to text, or a concatenation. */
  form: 'bare' | 'wide' | 'text' | 'joined';
  /** That was done where it was read, so no grouping has taken another spelling of its value for it. */
  isDirect: boolean;
}

/** One after the other. NULL stands alone. */
export type Spelling = (string | null | KeyPiece)[];

type Form = KeyPiece['form'];

export function piecesOf(spelling: Spelling = []): KeyPiece[] {
  return spelling.filter((piece) => typeof piece === 'object' && piece !== null);
}

function constant({ isnull, sval, ival, boolval }: A_Const, form: Form): Spelling | undefined {
  if (isnull) return form === 'joined' ? undefined : [null];
  if (sval) return [sval.sval ?? ''];
  if (ival) return [String(ival.ival ?? 0)];
  return boolval && form === 'bare' ? [String(boolval.boolval ?? false)] : undefined;
}

function ofNode(node: Node | undefined, slots: Expression[], form: Form): Spelling | undefined {
  if (!node) return undefined;
  const slot = slots[slotOf(node) ?? -1];
  if (slot) return spellingOf(slot, form, true);
  if ('A_Const' in node) return constant(node.A_Const, form);
  if ('TypeCast' in node) {
    const { arg, typeName: { names, typmods, arrayBounds } = {} } = node.TypeCast;
    const type = typmods || arrayBounds ? undefined : lastWord(names);
    if (type === 'text' || type === 'varchar')
      return form === 'wide' ? undefined : ofNode(arg, slots, form === 'joined' ? form : 'text');
    if (!type || form !== 'bare') return undefined;
    return arg && 'A_Const' in arg
      ? constant(arg.A_Const, form)
      : type === 'int8'
        ? ofNode(arg, slots, 'wide')
        : undefined;
  }
  let operands: (Node | undefined)[] | undefined;
  if ('A_Expr' in node && lastWord(node.A_Expr.name) === '||') operands = [node.A_Expr.lexpr, node.A_Expr.rexpr];
  if ('FuncCall' in node && lastWord(node.FuncCall.funcname) === 'concat' && !node.FuncCall.func_variadic)
    operands = node.FuncCall.args;
  const parts = operands?.map((operand) => ofNode(operand, slots, 'joined'));
  return form !== 'wide' && parts?.every((part) => part !== undefined) ? parts.flat() : undefined;
}

/** Of a value that has the columns of tables in place of those of subqueries. */
export function spellingOf(value: Expression | undefined, form: Form = 'bare', isDirect = false): Spelling | undefined {
  if (value?.kind === 'within') return spellingOf(value.value, form);
  if (value?.kind === 'compound') return ofNode(value.node, value.slots, form);
  if (value?.kind !== 'column' || value.item.kind !== 'table') return undefined;
  const column = value.item.relation.columns.find(({ name }) => name === value.name);
  return column && [{ use: value.item, column, form, isDirect }];
}

export function templateOf(spelling: Spelling): Template | null {
  const template: Template = { texts: [''], columns: [] };
  for (const piece of spelling) {
    if (piece === null) return null;
    if (typeof piece === 'string') template.texts.push(`${template.texts.pop()}${piece}`);
    else Object.assign(template, { texts: [...template.texts, ''], columns: [...template.columns, piece.column.name] });
  }
  return template;
}

export function isNullable(spelling: Spelling = []): boolean {
  return spelling.includes(null) || piecesOf(spelling).some(({ column }) => !column.notNull);
}
