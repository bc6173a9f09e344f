import type { CommonTableExpr, Node, WindowDef } from 'libpg-query';
import { UNKNOWN, type Computed, type Expression, type Region } from './model.js';
import { quoted } from '../../postgres/sql.js';

/** One SELECT while it is read. Those around it have lower numbers. */
export interface Level {
  number: number;
  /** The calls that aggregate its rows. */
  aggregates: number;
  windows: WindowDef[];
  /** Calls of functions that give several rows, outside its FROM. */
  rowCalls: number;
  /** The rows of its FROM, for which the arguments of aggregates are evaluated. */
  rows?: Region;
}

export interface NamedColumn {
  name?: string;
  value: Expression;
}

/** The columns of a FROM item, or of several. */
export interface Columns {
  known: NamedColumn[];
  /** For each item that may have more: the item, if a column of it can be named without knowing it. */
  open: (Computed | undefined)[];
  /** Some are not in `known`, so places cannot be counted. */
  shifted: boolean;
}

/** What a FROM item lets a dotted name mean. */
export interface Entry extends Columns {
  alias?: string;
  schema?: string;
  /** It is a join, whose alias names its whole row even if a function is among its sides. */
  isJoin?: boolean;
}

export interface Namespace extends Columns {
  entries: Entry[];
}

export interface CommonTable {
  definition: CommonTableExpr;
  /** Where its own names are looked up. */
  scope: Scope;
  isRecursive: boolean;
  readers: number;
  /** It is being read, so a use of its name is the recursion. */
  isOpen: boolean;
}

export interface Scope {
  level: Level;
  parent?: Scope;
  namespace: Namespace;
  commonTables: Map<string, CommonTable>;
  /** Where subqueries in its expressions belong. */
  region: Region;
  /** Its columns may be NULL here although their rows are there, so nothing follows from their values. */
  isBlurred?: boolean;
}

/** What a name in the statement was found to mean. Without a level, it may belong to any. */
export interface Reference {
  node?: Node;
  value: Expression;
  level?: Level;
}

export const EMPTY: Namespace = { entries: [], known: [], open: [], shifted: false };

export function namespaceOf(entry: Entry): Namespace {
  return { ...entry, entries: [entry] };
}

export function beside(left: Namespace, right: Namespace): Namespace {
  return {
    entries: [...left.entries, ...right.entries],
    known: [...left.known, ...right.known],
    open: [...left.open, ...right.open],
    shifted: left.shifted || right.shifted,
  };
}

/** Columns under the names of an alias list, which go by place. */
export function renamed(columns: Columns, names: (string | undefined)[]): Columns {
  if (names.length === 0) return columns;
  if (!columns.shifted) {
    return { ...columns, known: columns.known.map(({ name, value }, at) => ({ name: names[at] ?? name, value })) };
  }
  for (const { value } of columns.known) markRead(value);
  return { known: names.map((name) => ({ name, value: UNKNOWN })), open: [undefined], shifted: true };
}

export function markRead(value: Expression): void {
  if (value.kind === 'column' && value.item.kind === 'table') value.item.reads.add(value.name);
  const output = value.kind === 'output' && value.block.outputs[value.at];
  if (output) output.readers = (output.readers ?? 0) + 1;
}

function* outward(innermost: Scope): Generator<Scope> {
  for (let scope: Scope | undefined = innermost; scope; scope = scope.parent) yield scope;
}

export function findEntry(scope: Scope, words: (string | undefined)[]): [Entry, Scope] | undefined {
  const [alias, schema] = words.toReversed();
  for (const around of outward(scope)) {
    const entry = around.namespace.entries.find((one) => one.alias === alias && (!schema || one.schema === schema));
    if (entry) return [entry, around];
  }
  return undefined;
}

export function found(value: Expression, scope: Scope): Reference {
  markRead(value);
  return { value: scope.isBlurred ? UNKNOWN : value, level: scope.level };
}

export function computedColumn(item: Computed, name: string): Expression {
  return { kind: 'column', item, name: quoted(name), loose: item.source.loose };
}

function unlisted(open: Columns['open'], name: string): Expression {
  const [item] = open;
  return item && open.length === 1 ? computedColumn(item, name) : UNKNOWN;
}

function wholeRow(entry: Entry, scope: Scope): Reference {
  for (const { value } of entry.known) markRead(value);
  return { value: UNKNOWN, level: scope.level };
}

function resolveBare(scope: Scope, name: string): Reference {
  const mayHaveIt: Scope[] = [];
  for (const around of outward(scope)) {
    const column = around.namespace.known.find((candidate) => candidate.name === name);
    if (column) {
      const reference = found(column.value, around);
      return mayHaveIt.length > 0 ? { ...reference, value: UNKNOWN } : reference;
    }
    if (around.namespace.open.length > 0) mayHaveIt.push(around);
  }
  const [entry, around = scope] = findEntry(scope, [name]) ?? [];
  // A function's alias is also the name of its value.
  if (entry?.open[0] && !entry.isJoin && entry.open.length === 1 && mayHaveIt.length > 0)
    return found(unlisted(entry.open, name), around);
  if (entry) return wholeRow(entry, around);
  const [only] = mayHaveIt;
  return only && mayHaveIt.length === 1 ? found(unlisted(only.namespace.open, name), only) : { value: UNKNOWN };
}

/** Finds a column as the server would. Where the grammar alone cannot tell, the value is unknown. The server tells `isCall`. */
export function resolve(scope: Scope, words: (string | undefined)[], isCall = false): Reference {
  const name = words.at(-1);
  if (words.length === 1) return name === undefined ? { value: UNKNOWN } : resolveBare(scope, name);
  const [entry, around = scope] = findEntry(scope, words.slice(0, -1)) ?? [];
  if (!entry) return { value: UNKNOWN };
  if (name === undefined) return wholeRow(entry, around);
  const column = entry.known.find((candidate) => candidate.name === name);
  if (column) return found(column.value, around);
  const value = isCall ? UNKNOWN : unlisted(entry.open, name);
  // Otherwise it is a function of the whole row, written as a column.
  return value === UNKNOWN ? wholeRow(entry, around) : found(value, around);
}

export function findCommonTable(scope: Scope, name: string): CommonTable | undefined {
  return [...outward(scope)].find(({ commonTables }) => commonTables.has(name))?.commonTables.get(name);
}
