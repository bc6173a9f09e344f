import type { Alias, JoinExpr, Node, RangeFunction, RangeSubselect, RangeVar } from 'libpg-query';
import { WALK_BACK } from '../plan/plan.js';
import { columnOf, outputOf, UNKNOWN } from './model.js';
import type { Block, Computed, Expression, Region, TableUse, WithQuery } from './model.js';
import { readConditions } from './read-conditions.js';
import { readExpression } from './read-expression.js';
import { sharedColumns } from './read-using.js';
import { asWritten, type Reading } from './reading.js';
import { beside, computedColumn, EMPTY, findCommonTable, markRead, namespaceOf, renamed } from './scope.js';
import type { Columns, CommonTable, NamedColumn, Namespace, Scope } from './scope.js';
import { lastWord, selectOf, SqlRefusal, wordsOf } from './syntax.js';

const RECURSIVE = 'it is read in WITH RECURSIVE: use related rows with "recursive: true"';
const FULL_JOIN = 'the ON of a FULL JOIN restricts neither side';
const NOTHING_KNOWN: Columns = { known: [], open: [undefined], shifted: true };

function columnsOf(block: Block): Columns {
  const known = block.outputs.map(({ name }, at) => ({ name, value: outputOf(block, at) }));
  return { known, open: block.open ? [undefined] : [], shifted: block.shifted };
}

function named(columns: Columns, alias: Alias | undefined, name?: string, schema?: string): Namespace {
  const naming = alias ? { alias: alias.aliasname } : { alias: name, schema };
  return namespaceOf({ ...renamed(columns, wordsOf(alias?.colnames)), ...naming });
}

/** `source` is a FROM item. */
export function computedRows(source: Expression, region: Region): Computed {
  if (source.kind !== 'compound') return { kind: 'computed', region, source: UNKNOWN };
  const node = { SelectStmt: selectOf({ fromClause: [source.node] }) };
  return { kind: 'computed', region, source: { ...source, node } };
}

function computedNamespace(item: Computed, alias: Alias | undefined, name?: string): Namespace {
  const column = (word = ''): NamedColumn => ({ name: word, value: computedColumn(item, word) });
  const known = wordsOf(alias?.colnames).map(column);
  return namespaceOf({ known, open: [item], shifted: true, alias: alias?.aliasname ?? name });
}

function noteReader(reading: Reading, { definition, isRecursive }: CommonTable, name: RangeVar, block: Block): void {
  const { ctename = '', ctematerialized, location } = definition;
  const known: WithQuery = reading.query.withQueries.get(definition) ?? {
    name: ctename,
    at: reading.place(location),
    isInView: reading.viewAt !== undefined,
    isRecursive,
    materialized: ctematerialized === 'CTEMaterializeDefault' ? undefined : ctematerialized === 'CTEMaterializeAlways',
    namedAt: new Set(),
    blocks: [],
  };
  known.namedAt.add(name);
  known.blocks.push(block);
  reading.query.withQueries.set(definition, known);
}

export function readCommonTable(reading: Reading, table: CommonTable, region: Region, name?: RangeVar): Columns {
  const { ctequery, aliascolnames, search_clause: search, cycle_clause: cycle } = table.definition;
  if (!ctequery || !('SelectStmt' in ctequery)) throw new SqlRefusal('changes data in a WITH. Write one SELECT.');
  reading.references.push({ value: UNKNOWN, level: table.scope.level });
  if (table.isOpen) {
    table.isRecursive = true;
    return renamed(NOTHING_KNOWN, wordsOf(aliascolnames));
  }
  table.readers++;
  const inside = reading.region('required', region);
  table.isOpen = true;
  const block = reading.select(ctequery.SelectStmt, table.scope, inside);
  table.isOpen = false;
  if (name) noteReader(reading, table, name, block);
  const columns = renamed(columnsOf(block), wordsOf(aliascolnames));
  if (!table.isRecursive) return columns;
  // A row of one round gives rows of later ones, whatever is asked of the result.
  Object.assign(inside, { kind: 'optional', obstacle: RECURSIVE });
  const known = columns.known.map(({ name }) => ({ name, value: UNKNOWN }));
  return { ...(search || cycle ? NOTHING_KNOWN : columns), known };
}

function readRelation(reading: Reading, name: RangeVar, scope: Scope): Namespace {
  const { relname = '', schemaname, alias, inh, location } = name;
  const common = schemaname ? undefined : findCommonTable(scope, relname);
  if (common) return named(readCommonTable(reading, common, scope.region, name), alias, relname);
  const relation = reading.query.names.relation(name);
  // The server will say that there is no such table.
  if (!relation) return named(NOTHING_KNOWN, alias, relname);
  const at = reading.place(location);
  if (relation.definition) {
    const { viewAt, resolved } = reading;
    Object.assign(reading, { viewAt: at, resolved: reading.query.names.resolved?.views.get(relation.oid) });
    const block = reading.select(relation.definition, undefined, scope.region);
    Object.assign(reading, { viewAt, resolved });
    const names = relation.columns.map((column) => column.name);
    const columns = renamed(columnsOf(block), names);
    return named({ known: columns.known, open: [], shifted: false }, alias, relname, relation.schema);
  }
  const { region } = scope;
  const use: TableUse = {
    kind: 'table',
    region,
    relation,
    alias: alias?.aliasname ?? relname,
    only: !inh,
    range: name,
    reads: new Set(),
    at,
  };
  reading.query.uses.push(use);
  const known = relation.columns.map((column) => ({ name: column.name, value: columnOf(use, column) }));
  return named({ known, open: [], shifted: false }, alias, relname, relation.schema);
}

function readSubselect(reading: Reading, item: RangeSubselect, scope: Scope): Namespace {
  const { subquery, alias, lateral } = item;
  if (!subquery || !('SelectStmt' in subquery)) return named(NOTHING_KNOWN, alias);
  const around = lateral ? scope : { ...scope, namespace: EMPTY };
  if (alias?.aliasname !== WALK_BACK) {
    return named(columnsOf(reading.select(subquery.SelectStmt, around, scope.region)), alias);
  }
  const outside = reading.watchOutside();
  reading.idly(() => reading.select(subquery.SelectStmt, around, reading.region('optional')));
  return computedNamespace(computedRows(asWritten({ RangeSubselect: item }, outside()), scope.region), alias);
}

function readFunction(reading: Reading, item: RangeFunction, scope: Scope): Namespace {
  const { value } = readExpression(reading, { RangeFunction: item }, scope);
  const { functions = [] } = value.kind === 'compound' && 'RangeFunction' in value.node ? value.node.RangeFunction : {};
  const [first] = functions.flatMap((entry) => ('List' in entry ? (entry.List.items ?? []) : []));
  const call = first && 'FuncCall' in first ? first.FuncCall : undefined;
  const name = lastWord(call?.funcname);
  // With several arrays, unnest pads the short ones.
  const isSingle = functions.length === 1 && (name !== 'unnest' || call?.args?.length === 1);
  const givesNoRowForNull = isSingle && reading.query.names.routine(name)?.givesRows;
  if (first && givesNoRowForNull && value.kind === 'compound') scope.region.notNull.push({ ...value, node: first });
  return computedNamespace(computedRows(value, scope.region), item.alias, name);
}

function readJoin(reading: Reading, join: JoinExpr, scope: Scope): Namespace {
  const { jointype, larg, rarg, quals, alias, join_using_alias: usingAlias } = join;
  const isFull = jointype === 'JOIN_FULL';
  const sideOf = (nullableIn: JoinExpr['jointype']): Region =>
    isFull || jointype === nullableIn
      ? reading.region('optional', scope.region, isFull ? FULL_JOIN : undefined)
      : scope.region;
  const [leftRegion, rightRegion] = [sideOf('JOIN_RIGHT'), sideOf('JOIN_LEFT')];
  const left = readFromItem(reading, larg, { ...scope, region: leftRegion });
  const right = readFromItem(reading, rarg, {
    ...scope,
    region: rightRegion,
    namespace: beside(scope.namespace, left),
  });
  const both = beside(left, right);
  const restricted = jointype === 'JOIN_RIGHT' ? leftRegion : rightRegion;
  if (!isFull) readConditions(reading, quals, { ...scope, namespace: both, region: restricted });
  else if (quals) readExpression(reading, quals, { ...scope, namespace: both, isBlurred: true });
  const shared = sharedColumns(reading, join, left, right, isFull ? undefined : restricted);
  const known = [...shared, ...both.known.filter((column) => !shared.some(({ name }) => name === column.name))];
  const sharesUnknown = both.open.length > 0 && (join.isNatural || shared.length > 0);
  if (sharesUnknown && join.isNatural) for (const { value } of both.known) markRead(value);
  const columns =
    sharesUnknown && join.isNatural ? NOTHING_KNOWN : { ...both, known, shifted: both.shifted || sharesUnknown };
  if (alias) return namespaceOf({ ...named(columns, alias), isJoin: true });
  const using = usingAlias ? [{ known: shared, open: [], shifted: false, alias: usingAlias.aliasname }] : [];
  return { ...columns, entries: [...both.entries, ...using] };
}

/** Reads a FROM item into the scope's region. The scope's names are those that LATERAL may use. */
export function readFromItem(reading: Reading, node: Node | undefined, scope: Scope): Namespace {
  if (!node) return EMPTY;
  if ('RangeVar' in node) return readRelation(reading, node.RangeVar, scope);
  if ('JoinExpr' in node) return readJoin(reading, node.JoinExpr, scope);
  if ('RangeSubselect' in node) return readSubselect(reading, node.RangeSubselect, scope);
  if ('RangeFunction' in node) return readFunction(reading, node.RangeFunction, scope);
  if ('RangeTableSample' in node)
    throw new SqlRefusal('takes a TABLESAMPLE, which no change in the log explains. Remove it.');
  const [{ alias }] = Object.values(node) as [{ alias?: Alias }];
  return computedNamespace(computedRows(readExpression(reading, node, scope).value, scope.region), alias);
}
