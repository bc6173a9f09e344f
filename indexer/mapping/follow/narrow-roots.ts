// No index finds the row behind 'post-7'. So the statement is written anew, with a condition on each root's own columns.
import type { Node, RangeVar, SelectStmt } from 'libpg-query';
import { SLOT_IN_SQL, slotNode, type Query, type TableUse } from '../query/model.js';
import { partsOf, rewritten, type Syntax } from '../query/syntax.js';

/** The tables that the WHERE of a SELECT can name. */
function rangesIn(item: Node | undefined): RangeVar[] {
  if (item && 'RangeVar' in item) return [item.RangeVar];
  if (!item || !('JoinExpr' in item) || item.JoinExpr.alias) return [];
  return [...rangesIn(item.JoinExpr.larg), ...rangesIn(item.JoinExpr.rarg)];
}

/** Flat, as the parser would read it back. */
function allOf(where: Node | undefined, more: Node[]): Node | undefined {
  const isAnd = where && 'BoolExpr' in where && where.BoolExpr.boolop === 'AND_EXPR';
  const args = [...(isAnd ? (where.BoolExpr.args ?? []) : where ? [where] : []), ...more];
  return args.length > 1 ? { BoolExpr: { boolop: 'AND_EXPR', args } } : args[0];
}

/**
 * The query's statement with each condition in the SELECT that reads its use, and with the views on the way written out. The
 * conditions only save work, so one that has no safe place is left out.
 */
export function withConditions(query: Query, syntax: Syntax, wanted: [TableUse, string][]): string | undefined {
  const { statement, names, uses, idleUses, withQueries } = query;
  const readsOnce = ({ range }: TableUse): boolean =>
    [...uses, ...idleUses].filter((use) => use.range === range).length === 1;
  const placed = wanted.filter(([use]) => readsOnce(use) && !use.range.alias?.colnames);
  const common = [...withQueries.values()].map(({ name }) => name);

  const rangesOf = (select: SelectStmt): RangeVar[] =>
    [...partsOf(select)]
      .flatMap(([part]) => ('RangeVar' in part ? [part.RangeVar as RangeVar] : []))
      .flatMap((range) => [range, ...rangesOf(viewOf(range) ?? {})]);
  const viewOf = (range: RangeVar): SelectStmt | undefined =>
    !range.schemaname && common.includes(range.relname ?? '') ? undefined : names.relation(range)?.definition;

  function writtenOut(range: RangeVar): Node | undefined {
    const view = viewOf(range);
    const inside = view ? rangesOf(view) : [];
    if (!view || !placed.some(([use]) => inside.includes(use.range))) return undefined;
    // A WITH around it could take the place of one of its tables.
    if (inside.some((one) => names.relation(one) && common.includes(one.relname ?? ''))) return undefined;
    const colnames = names
      .relation(range)
      ?.columns.map(({ name }, at) => range.alias?.colnames?.[at] ?? { String: { sval: name } });
    const alias = { aliasname: range.alias?.aliasname ?? range.relname, colnames };
    return { RangeSubselect: { subquery: { SelectStmt: rewritten(view, replace) }, alias } };
  }

  function replace(node: Node): Node | undefined {
    if ('RangeVar' in node) return writtenOut(node.RangeVar);
    const { fromClause, ...rest } = node as SelectStmt;
    const ranges = fromClause?.flatMap(rangesIn) ?? [];
    const slots = placed.flatMap(([use], at) => (ranges.includes(use.range) ? [slotNode(at)] : []));
    if (slots.length === 0) return undefined;
    const select = rewritten(rest, replace);
    return {
      ...select,
      fromClause: rewritten(fromClause, replace),
      whereClause: allOf(select.whereClause, slots),
    } as unknown as Node;
  }

  const tree = rewritten(statement, replace);
  const sql = syntax.write(tree);
  const slots = sql?.match(SLOT_IN_SQL) ?? [];
  // A user's text could look like a slot.
  if (slots.length === 0 || JSON.stringify([statement, ...rangesOf(statement).map(viewOf)]).includes('#slot'))
    return undefined;
  return sql?.replace(SLOT_IN_SQL, (_, at: string) => `(${placed[Number(at)]?.[1]})`);
}
