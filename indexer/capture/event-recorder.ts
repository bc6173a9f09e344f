import type { CommitEvent, EventChange, EventValues } from '../client/types.js';
import { documentId } from '../mapping/plan/document-id.js';
import type { Plan } from '../mapping/plan/plan.js';
import { formatLsn } from '../postgres/lsn.js';
import type { LoggedRelation, RowChange } from './pgoutput.js';
import { differs, keyOf, valueOf, type Layout, type Side } from './layout.js';

/** Parts are cut by their content alone, so that a replay cuts them at the same places. */
const PART_CHANGES = 1000;
const PART_CHARACTERS = 256 * 1024;

export interface Transaction {
  xid: number;
  commitLsn: bigint;
  committedAt: number;
}

/** What a change of a root row says to listeners. */
export function eventChanges(change: RowChange, relation: LoggedRelation, plan: Plan, layout: Layout): EventChange[] {
  const { events = [], eventNames = events } = plan;
  const whose = { index: plan.index, tenant: plan.tenant };
  const columns = events.map((name) => relation.columns.indexOf(name));
  const id = (side: Side): string => documentId(plan, keyOf(change, side, layout) ?? []);
  const values = (side: Side): EventValues =>
    Object.fromEntries(eventNames.map((name, at) => [name, valueOf(change, side, columns[at] ?? -1) ?? null]));
  const inserted = (): EventChange => ({ ...whose, id: id('new'), op: 'insert', old: null, new: values('new') });
  const deleted = (): EventChange => ({ ...whose, id: id('old'), op: 'delete', old: values('old'), new: null });
  if (change.tag !== 'update') return [change.tag === 'insert' ? inserted() : deleted()];
  if (differs(change, layout.key)) return [deleted(), inserted()];
  return differs(change, columns)
    ? [{ ...whose, id: id('new'), op: 'update', old: values('old'), new: values('new') }]
    : [];
}

/** Gathers a transaction's changes into an event, in parts if it is large. */
export class EventRecorder {
  private changes: string[] = [];
  private characters = 0;
  private part = 0;

  constructor(private readonly emit: (id: string, json: string) => void) {}

  /** A full part waits for the next change: only then is it known not to be the last. */
  add(transaction: Transaction, change: EventChange): void {
    if (this.changes.length >= PART_CHANGES || this.characters >= PART_CHARACTERS)
      this.flush(transaction, { last: false });
    const json = JSON.stringify(change);
    this.changes.push(json);
    this.characters += json.length;
  }

  commit(transaction: Transaction): void {
    if (this.changes.length > 0) this.flush(transaction, { last: true });
    this.part = 0;
  }

  private flush({ xid, commitLsn, committedAt }: Transaction, { last }: { last: boolean }): void {
    const head: Omit<CommitEvent, 'changes'> = {
      lsn: formatLsn(commitLsn),
      xid: String(xid),
      committedAt: new Date(committedAt).toISOString(),
      part: this.part++,
      last,
    };
    this.emit(
      `${head.lsn}:${head.part}`,
      `${JSON.stringify(head).slice(0, -1)},"changes":[${this.changes.join(',')}]}`,
    );
    this.changes = [];
    this.characters = 0;
  }
}
