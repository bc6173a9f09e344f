import type { Node, ResTarget, SelectStmt, WindowDef } from 'libpg-query';
import { slotNode, UNKNOWN, type Expression } from './model.js';
import { readExpression, type ReadExpression } from './read-expression.js';
import { computedRows } from './read-from.js';
import type { Reading } from './reading.js';
import { findEntry, found, type Scope } from './scope.js';
import { lastWord, sameTree, selectOf, wordsOf } from './syntax.js';

export interface ResultItem extends ReadExpression {
  name?: string;
}

/** The select list, with its stars spelled out as far as their columns are known. */
export interface ResultItems {
  list: ResultItem[];
  open: boolean;
  shifted: boolean;
}

const NAMELESS = '?column?';

/** The name that the server gives a column without AS, where that is simple to tell. */
function impliedName(node: Node | undefined): string | undefined {
  if (!node) return undefined;
  if ('ColumnRef' in node) return lastWord(node.ColumnRef.fields);
  if ('FuncCall' in node) return lastWord(node.FuncCall.funcname);
  if ('A_Const' in node || ('A_Expr' in node && node.A_Expr.kind === 'AEXPR_OP')) return NAMELESS;
  const inner = 'TypeCast' in node ? impliedName(node.TypeCast.arg) : undefined;
  return inner === NAMELESS ? undefined : inner;
}

function readStar(reading: Reading, words: (string | undefined)[], node: Node, scope: Scope): ResultItems {
  const [columns, around = scope] = words.length > 0 ? (findEntry(scope, words) ?? []) : [scope.namespace];
  if (!columns) return { list: [], open: true, shifted: true };
  reading.references.push({ node, value: UNKNOWN, level: around.level });
  const list = columns.known.map(({ name, value }) => ({
    name,
    value: found(value, around).value,
    rowCalls: 0,
  }));
  return { list, open: columns.open.length > 0, shifted: columns.shifted };
}

function readTarget(reading: Reading, { name, val }: ResTarget, scope: Scope): ResultItems {
  if (!val) return { list: [], open: true, shifted: true };
  if ('ColumnRef' in val && !lastWord(val.ColumnRef.fields)) {
    return readStar(reading, wordsOf(val.ColumnRef.fields).slice(0, -1), val, scope);
  }
  const target = { ...readExpression(reading, val, scope), name: name ?? impliedName(val) };
  const expands = 'A_Indirection' in val && 'A_Star' in (val.A_Indirection.indirection?.at(-1) ?? {});
  if (expands)
    return { list: [{ ...target, value: UNKNOWN, written: UNKNOWN, name: undefined }], open: true, shifted: true };
  return { list: [target], open: target.name === undefined, shifted: false };
}

/** A function that gives rows is a join with them. Several would run in step, and pad each other. */
export function asJoin(value: Expression, scope: Pick<Scope, 'region'>): Expression {
  const subquery = { SelectStmt: selectOf({ targetList: [{ ResTarget: { name: 'value', val: slotNode(0) } }] }) };
  const node: Node = { RangeSubselect: { subquery, alias: { aliasname: 'list' } } };
  const item = computedRows({ kind: 'compound', node, slots: [value] }, scope.region);
  return { kind: 'column', item, name: 'value', loose: value.loose };
}

export function readTargets(reading: Reading, { targetList = [] }: SelectStmt, scope: Scope): ResultItems {
  const parts = targetList.map((node) => readTarget(reading, 'ResTarget' in node ? node.ResTarget : {}, scope));
  return {
    list: parts.flatMap(({ list }) => list),
    open: parts.some(({ open }) => open),
    shifted: parts.some(({ shifted }) => shifted),
  };
}

/** The value of a target in terms of the rows under it. `rowCalls` counts those of the whole SELECT. */
export function rowValue(target: ResultItem, rowCalls: number, scope: Scope): Expression {
  if (target.rowCalls === 0) return target.value;
  return rowCalls === 1 ? asJoin(target.value, scope) : UNKNOWN;
}

/** A term of ORDER BY or DISTINCT ON, where a number or a bare name means a target first. */
export function readSortTerm(reading: Reading, node: Node, targets: ResultItems, scope: Scope): ReadExpression {
  const nothing = { value: UNKNOWN, rowCalls: 0 };
  if ('A_Const' in node)
    return (targets.shifted ? undefined : targets.list[(node.A_Const.ival?.ival ?? 0) - 1]) ?? nothing;
  const name = bareName(node);
  const target = name === undefined ? undefined : targets.list.find((candidate) => candidate.name === name);
  if (target) return target;
  const term = readExpression(reading, node, scope);
  if (name === undefined || !targets.open) return term;
  // It may be the name of a target after all.
  reading.references.push({ value: UNKNOWN });
  return nothing;
}

/** The terms of GROUP BY, where a bare name means a column of FROM first. */
export function readGroupTerm(reading: Reading, node: Node, targets: ResultItems, scope: Scope): ReadExpression[] {
  const parts = 'GroupingSet' in node ? (node.GroupingSet.content ?? []) : 'RowExpr' in node && node.RowExpr.args;
  if (parts) return parts.flatMap((part) => readGroupTerm(reading, part, targets, scope));
  const name = bareName(node);
  const isInput = name !== undefined && scope.namespace.known.some((column) => column.name === name);
  return [isInput ? readExpression(reading, node, scope) : readSortTerm(reading, node, targets, scope)];
}

function bareName(node: Node): string | undefined {
  return 'ColumnRef' in node && node.ColumnRef.fields?.length === 1 ? lastWord(node.ColumnRef.fields) : undefined;
}

/** The PARTITION BY of a window, which may be that of a named one. */
export function partitionOf(window: WindowDef, select: SelectStmt): Node[] {
  const named = (select.windowClause ?? []).flatMap((node) => ('WindowDef' in node ? [node.WindowDef] : []));
  const base = named.find((other) => other !== window && other.name === (window.refname ?? window.name));
  if (window.partitionClause || !base) return window.partitionClause ?? [];
  return partitionOf(base, { windowClause: select.windowClause?.slice(0, named.indexOf(base)) });
}

export function sameValue(a: Expression, b: Expression): boolean {
  if (a.kind === 'column' && b.kind === 'column') return a.item === b.item && a.name === b.name;
  if (a.kind === 'output' && b.kind === 'output') return a.block === b.block && a.at === b.at;
  if (a.kind !== 'compound' || b.kind !== 'compound') return a === b && a.kind !== 'unknown';
  return sameTree(a.node, b.node) && a.slots.every((slot, at) => sameValue(slot, b.slots[at] ?? UNKNOWN));
}
