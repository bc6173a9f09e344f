import { routingColumns, type Key, type Plan } from '../mapping/plan/plan.js';
import { identityColumns, isRoot, wayKeyPart, type Source } from '../mapping/plan/sources.js';
import { hasBadByte } from './encoding.js';
import type { LoggedRelation, RowChange } from './pgoutput.js';

/** Where one source's columns lie in a relation's rows. */
export interface Layout {
  key: number[];
  /** Its key is a way's, which may hold NULL. */
  isWay: boolean;
  routing?: number[];
  /** Absent if a column is not in the relation, so that no update can be skipped. */
  watches?: number[];
  /** The relation has every column that leads to a document. */
  complete: boolean;
  /** Its identity gives their old values. */
  identified: boolean;
}

export function layoutOf(relation: LoggedRelation, plan: Plan, source: Source): Layout {
  const place = (column: string): number => relation.columns.indexOf(column);
  const needed = identityColumns(plan, source);
  const watches = source.rows.watches.map(place);
  const routing = isRoot(source) ? routingColumns(plan).map(place) : [];
  return {
    key: source.keyColumns.map(place),
    isWay: source.way !== undefined,
    routing: routing.length > 0 ? routing : undefined,
    watches: watches.includes(-1) ? undefined : watches,
    complete: needed.every((column) => relation.columns.includes(column)),
    identified: needed.every((column) => relation.identity.includes(column)),
  };
}

/** Whether the log gives all that leads from this change to its documents. */
export function isReadable({ complete, identified }: Layout, { tag }: RowChange): boolean {
  return complete && (identified || tag === 'insert');
}

export type Side = 'old' | 'new';

/** An identity column's value. What a row leaves out did not change, and is in the other row. */
export function valueOf(change: RowChange, side: Side, column: number): string | null | undefined {
  const value = change[side]?.text(column);
  return value === undefined ? change[side === 'old' ? 'new' : 'old']?.text(column) : value;
}

/** Null if a part is NULL under plain equality, as such a row joins nothing; undefined if the log lacks it as text. */
export function keyOf(change: RowChange, side: Side, { key: columns, isWay }: Layout): Key | null | undefined {
  const key: Key = [];
  for (const column of columns) {
    const value = valueOf(change, side, column);
    if (value && hasBadByte(value)) return undefined;
    const part = isWay && value !== undefined ? wayKeyPart(value) : value;
    if (typeof part !== 'string') return part;
    key.push(part);
  }
  return key;
}

export function differs(change: RowChange, columns: number[]): boolean {
  return columns.some((column) => {
    const value = change.new?.text(column);
    return value !== undefined && value !== valueOf(change, 'old', column);
  });
}

/** The rows of a change that lead to documents: none for an update that is known to touch no mapped column. */
export function sidesOf(change: RowChange, { watches }: Layout): Side[] {
  if (change.tag !== 'update') return [change.tag === 'insert' ? 'new' : 'old'];
  if (!change.old) return ['new'];
  return change.oldIsFull && watches && !differs(change, watches) ? [] : ['old', 'new'];
}
