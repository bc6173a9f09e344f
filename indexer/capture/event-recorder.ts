import type { CommitEvent, EventChange, EventValues } from '../client/types.js';
import { documentId } from '../mapping/plan/document-id.js';
import { formatLsn } from '../postgres/lsn.js';
import { groupedBy } from '../support/collections.js';
import type { Feed } from './feeds.js';
import { relationsOf, type Change, type RowChange } from './pgoutput.js';
import { differs, isReadable, keyOf, valueOf, type Side } from './layout.js';

/** Parts are cut by their content alone, so that a replay cuts them at the same places. */
const PART_CHANGES = 1000;
const PART_CHARACTERS = 256 * 1024;

export interface Transaction {
  xid: number;
  commitLsn: bigint;
  committedAt: number;
}

export type FeedsOf = (oid: number) => Feed[];

/** Is given each change of the log, and each commit. */
export interface Recorder {
  take(transaction: Transaction, change: Change, feedsOf: FeedsOf): void;
  commit(transaction: Transaction): void;
}

export function givesEvents(change: Change, feedsOf: FeedsOf): boolean {
  return relationsOf(change).some((oid) => feedsOf(oid).some((feed) => feed.givesEvents));
}

function truncations(feeds: Feed[]): EventChange[] {
  const plans = feeds.filter((feed) => feed.givesEvents).map(({ generation }) => generation.plan);
  return [...groupedBy(plans, (plan) => `${plan.index} ${plan.tenant}`).values()].map(([{ index, tenant }]) => ({
    index,
    tenant,
    id: null,
    op: 'truncate',
    old: null,
    new: null,
  }));
}

/** What a change of a root row says to listeners. */
function eventChanges(change: RowChange, { relation, generation: { plan }, layout }: Feed): EventChange[] {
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
export class EventRecorder implements Recorder {
  private changes: string[] = [];
  private characters = 0;
  private part = 0;

  constructor(public emit: (event: { id: string; json: string }) => void) {}

  take(transaction: Transaction, change: Change, feedsOf: FeedsOf): void {
    if (change.tag === 'truncate') return this.add(transaction, truncations(change.relations.flatMap(feedsOf)));
    for (const feed of feedsOf(change.relation))
      if (feed.givesEvents && isReadable(feed.layout, change)) this.add(transaction, eventChanges(change, feed));
  }

  commit(transaction: Transaction): void {
    if (this.changes.length > 0) this.flush(transaction, { last: true });
    this.part = 0;
  }

  /** A full part waits for the next change: only then is it known not to be the last. */
  private add(transaction: Transaction, changes: EventChange[]): void {
    for (const change of changes) {
      if (this.changes.length >= PART_CHANGES || this.characters >= PART_CHARACTERS)
        this.flush(transaction, { last: false });
      const json = JSON.stringify(change);
      this.changes.push(json);
      this.characters += json.length;
    }
  }

  private flush({ xid, commitLsn, committedAt }: Transaction, { last }: { last: boolean }): void {
    const head: Omit<CommitEvent, 'changes'> = {
      lsn: formatLsn(commitLsn),
      xid: String(xid),
      committedAt: new Date(committedAt).toISOString(),
      part: this.part++,
      last,
    };
    const json = `${JSON.stringify(head).slice(0, -1)},"changes":[${this.changes.join(',')}]}`;
    this.emit({ id: `${head.lsn}:${head.part}`, json });
    this.changes = [];
    this.characters = 0;
  }
}
