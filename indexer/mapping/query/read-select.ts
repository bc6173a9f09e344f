// This folder reads a SELECT: resolves its names, expands its views, and notes which conditions hold for which rows.
import type { Node, SelectStmt } from 'libpg-query';
import { outputOf, traitsOf, UNKNOWN } from './model.js';
import type { Block, Expression, Names, Output, Query, Region } from './model.js';
import { readConditions } from './read-conditions.js';
import { readExpression, type ReadExpression } from './read-expression.js';
import { computedRows, readCommonTable, readFromItem } from './read-from.js';
import { partitionOf, readGroupTerm, readSortTerm, readTargets, rowValue, sameValue } from './read-outputs.js';
import { Reading } from './reading.js';
import { beside, computedColumn, EMPTY, type CommonTable, type Scope } from './scope.js';
import { hasSubquery, selectOf, SqlRefusal } from './syntax.js';
import { loosest } from './looseness.js';
import { includesKey } from './ties.js';
import { noteConversions, isUntyped } from './conversions.js';

type Body = Pick<Block, 'outputs' | 'open' | 'shifted' | 'isSealed' | 'mergesRows' | 'branches' | 'isUnion'>;

const LIMIT =
  'a LIMIT or OFFSET picks among the rows of several documents: move it into a LATERAL subquery with the link inside';
const WINDOW = 'a window reads the rows of several documents: put the link in its PARTITION BY';
const DISTINCT_ON = 'DISTINCT ON picks among the rows of several documents: put the link among its keys';
const AGGREGATE = 'an aggregate may read the rows of several documents: put the link in its WHERE or a plain GROUP BY';

/** `OFFSET 0` only fences the planner. */
function hasLimit({ limitCount, limitOffset }: SelectStmt): boolean {
  const skipsNothing =
    limitOffset && 'A_Const' in limitOffset && limitOffset.A_Const.ival && !limitOffset.A_Const.ival.ival;
  return limitCount !== undefined || (limitOffset !== undefined && !skipsNothing);
}

/** The `min` or `max` of a domain has its base type. */
function extremeOf(
  { query, resolved }: Reading,
  { written }: ReadExpression,
  value: Expression,
  region: Region,
): Expression {
  const at = written?.kind === 'unknown' ? written.aggregate?.call.location : undefined;
  const cast = query.names.tellsDomains ? resolved?.calls.get(at ?? -1)?.result : undefined;
  return { kind: 'within', region, value, conversion: cast ? { cast } : undefined };
}

function readPlain(reading: Reading, select: SelectStmt, outer: Scope): Body {
  const {
    fromClause = [],
    groupClause = [],
    distinctClause,
    sortClause = [],
    havingClause,
    windowClause = [],
  } = select;
  const rows = reading.region('required', outer.region);
  const from = fromClause.reduce(
    (namespace, item) => beside(namespace, readFromItem(reading, item, { ...outer, namespace, region: rows })),
    EMPTY,
  );
  readConditions(reading, select.whereClause, { ...outer, namespace: from, region: rows });

  const hasSets = groupClause.some((node) => 'GroupingSet' in node);
  const results = reading.region('required', rows);
  const scope = { ...outer, namespace: from, region: results, isBlurred: hasSets };
  Object.assign(scope.level, { rows, rowCalls: 0 });
  const targets = readTargets(reading, select, scope);
  const sortTerm = (node: Node): ReadExpression =>
    readSortTerm(reading, 'SortBy' in node ? (node.SortBy.node ?? node) : node, targets, scope);
  const groups = groupClause.flatMap((node) => readGroupTerm(reading, node, targets, scope));
  const distinctOn = (distinctClause ?? []).filter((node) => Object.keys(node).length > 0).map(sortTerm);
  const order = sortClause.map(sortTerm);
  for (const node of [...(havingClause ? [havingClause] : []), ...windowClause]) readExpression(reading, node, scope);
  const { windows, rowCalls } = scope.level;
  // They are read again, so without subqueries, whose tables would count twice.
  const partitions = windows
    .map((window) => partitionOf(window, select).filter((node) => !hasSubquery(node)))
    .map((nodes) => nodes.map((node) => readExpression(reading, node, scope)));

  const isGrouped = groupClause.length > 0 || havingClause !== undefined || scope.level.aggregates > 0;
  if (hasSets || (isGrouped && groupClause.length === 0)) {
    // It gives a row even from no rows, and evaluates the subqueries outside its aggregates for that row too.
    rows.kind = 'optional';
    results.parent = outer.region;
  }

  const keySets = distinctOn.length > 0 ? [...partitions, distinctOn] : partitions;
  const isSealed = isGrouped || distinctClause !== undefined || partitions.length > 0;
  const hasLooseKey = groups.some(({ value }) => value.loose !== undefined || value.kind === 'unknown');
  const mergesValues = hasLooseKey || distinctClause !== undefined || partitions.length > 0;
  // Two extremes of a group may come from two rows.
  const extreme = targets.list.find((target) => target.extreme && !hasSets);
  const outputs = targets.list.map((target): Output => {
    const { name, written } = target;
    if (target === extreme && target.extreme) {
      const value = extremeOf(reading, target, target.extreme, rows);
      return { name, value, written, passes: false, obstacle: AGGREGATE, ...traitsOf(target.extreme) };
    }
    const value = rowValue(target, rowCalls, scope);
    const isAmong = (keys: ReadExpression[]): boolean => keys.some((key) => sameValue(key.value, target.value));
    // What is computed from a loose key depends on which of the group's rows comes first.
    const isFromKey = hasLooseKey && !isAmong(groups) && !['column', 'output'].includes(target.value.kind);
    const passes = keySets.every(isAmong) && !isFromKey;
    const merged = value.merged || (passes && mergesValues && value.loose !== undefined);
    let obstacle = isGrouped && (isFromKey || merged || value.kind === 'unknown') ? AGGREGATE : undefined;
    if (distinctOn.length > 0 && !isAmong(distinctOn)) obstacle = DISTINCT_ON;
    if (!partitions.every(isAmong)) obstacle = WINDOW;
    return { name, value, written, passes, obstacle, ...traitsOf(value), merged };
  });

  const picks = select.limitCount ? 'LIMIT' : distinctOn.length > 0 && 'DISTINCT ON';
  const isOrdered =
    includesKey(order.map(({ value }) => value)) ||
    targets.list.every((target) => order.includes(target) || order.some(({ value }) => sameValue(value, target.value)));
  const [first] = select.targetList ?? [];
  if (picks && !isOrdered && first && 'ResTarget' in first) {
    const problem = `the ORDER BY of a ${picks} does not end in a unique key`;
    reading.query.ties.push({ at: reading.place(first.ResTarget.location), problem });
  }
  return { outputs, open: targets.open, shifted: targets.shifted, isSealed, mergesRows: isSealed };
}

function readSetOperation(reading: Reading, select: SelectStmt, scope: Scope): Body {
  const sides = [select.larg ?? {}, select.rarg ?? {}];
  const branches = sides.map((side) => reading.select(side, scope, reading.region('branch', scope.region)));
  const isUnion = select.op === 'SETOP_UNION';
  const [first] = branches;
  const shifted = branches.some((branch) => branch.shifted);
  const isUnresolved = reading.resolved !== undefined && !noteConversions(reading.resolved, select, branches);
  const outputs = (first?.outputs ?? []).map(({ name }, at): Output => {
    const all = branches.flatMap((branch) => branch.outputs[at] ?? []).filter((output) => !isUntyped(output));
    const type =
      all.length === 0 ? 'text' : all.every((output) => output.type === all[0]?.type) ? all[0]?.type : undefined;
    const loose = loosest(all.map((output) => output.loose));
    // A branch's value is cast to the common type, and all but UNION ALL take equal rows for one.
    const merged = !type || all.some((output) => output.merged) || (loose !== undefined && !(isUnion && select.all));
    if (isUnresolved && (!type || all.length < branches.length)) {
      // Nothing tells what its values are converted to.
      for (const { outputs: own } of branches) if (own[at]) own[at].value = UNKNOWN;
      reading.query.isRetyped = true;
    }
    return { name, value: UNKNOWN, passes: true, type, loose, merged };
  });
  return {
    outputs,
    open: first?.open ?? true,
    shifted,
    isSealed: true,
    mergesRows: !select.all,
    branches: shifted ? undefined : branches,
    isUnion,
  };
}

function readValues(reading: Reading, items: Node[], scope: Scope): Body {
  const { value } = readExpression(reading, { List: { items } }, scope);
  const valuesLists = value.kind === 'compound' && 'List' in value.node ? value.node.List.items : undefined;
  const node: Node = {
    RangeSubselect: { subquery: { SelectStmt: selectOf({ valuesLists }) }, alias: { aliasname: 'list' } },
  };
  const item = computedRows(value.kind === 'compound' ? { ...value, node } : UNKNOWN, scope.region);
  const [first] = items;
  const outputs = (first && 'List' in first ? (first.List.items ?? []) : []).map((_, at): Output => {
    const name = `column${at + 1}`;
    return { name, value: computedColumn(item, name), passes: true, loose: value.loose };
  });
  return { outputs, open: false, shifted: false, isSealed: false };
}

/** Each WITH sees those before it, or under RECURSIVE all. */
function withCommonTables({ withClause }: SelectStmt, scope: Scope): Scope {
  const commonTables = new Map<string, CommonTable>();
  for (const node of withClause?.ctes ?? []) {
    if (!('CommonTableExpr' in node)) continue;
    const own = { ...scope, commonTables: withClause?.recursive ? commonTables : new Map(commonTables) };
    const definition = node.CommonTableExpr;
    commonTables.set(definition.ctename ?? '', {
      definition,
      scope: own,
      isRecursive: false,
      readers: 0,
      isOpen: false,
    });
  }
  return { ...scope, commonTables };
}

function readSelect(reading: Reading, select: SelectStmt, parent: Scope | undefined, region: Region): Block {
  if (select.lockingClause) throw new SqlRefusal('locks rows. Remove its FOR UPDATE or FOR SHARE.');
  if (select.intoClause) throw new SqlRefusal('creates a table. Remove its INTO.');
  const isLimited = hasLimit(select);
  const inside = isLimited ? reading.region('required', region) : region;
  const bare: Scope = { level: reading.level(), parent, namespace: EMPTY, commonTables: new Map(), region: inside };
  const scope = withCommonTables(select, bare);
  let body: Body;
  if (select.valuesLists) body = readValues(reading, select.valuesLists, scope);
  else if (select.larg) body = readSetOperation(reading, select, scope);
  else body = readPlain(reading, select, scope);
  const bounds = [select.limitCount, select.limitOffset, ...(select.valuesLists ? (select.sortClause ?? []) : [])];
  for (const node of bounds) if (node) readExpression(reading, node, scope);
  for (const table of scope.commonTables.values()) {
    if (table.readers === 0) reading.idly(() => readCommonTable(reading, table, reading.region('optional')));
  }
  const outputs = body.outputs.map((output) => (isLimited ? { ...output, passes: false, obstacle: LIMIT } : output));
  return { ...body, outputs, region, uses: [], isCorrelated: false };
}

export function readQuery(select: SelectStmt, names: Names): Query {
  const reading = new Reading(names, readSelect);
  const top = reading.select(select, undefined, reading.region('required'));
  return { ...reading.query, statement: select, top };
}

export function outputNamed({ top }: Query, name: string): Expression {
  return outputOf(
    top,
    top.outputs.findIndex((output) => output.name === name),
  );
}
