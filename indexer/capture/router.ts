// This folder reads the log, turns it into dirty keys, and knows how far the slot may be confirmed.
import { routingOf } from '../mapping/plan/document-id.js';
import { formatLsn } from '../postgres/lsn.js';
import type { Generation } from '../state/generations.js';
import { anyDrift, merged } from '../state/repairs.js';
import { WAKE } from '../state/signals.js';
import { ignoredAs } from '../support/bugs.js';
import { counters } from '../support/counters.js';
import { log } from '../support/log.js';
import type { Traffic } from '../state/traffic.js';
import type { Recorder, Transaction } from './event-recorder.js';
import type { Ledger } from './ledger.js';
import type { Change, Message, LoggedRelation, RowChange } from './pgoutput.js';
import type { StreamConsumer } from './replication-stream.js';
import { isReadable, keyOf, sidesOf, valueOf, type Side } from './layout.js';
import { Feeds, truncation, type Followed, type Feed } from './feeds.js';
import type { UnseenCommits } from './unseen-commits.js';
import type { Doubt } from '../state/doubts.js';
import type { Drift } from '../state/stored.js';
import type { RowMemories } from './row-memories.js';
import { partOf } from '../state/parts.js';
import { groupedBy } from '../support/collections.js';

/** What the log has to tell whoever keeps the generations. This is the only way back up the flow. */
export interface Feedback {
  /** The log cannot keep this generation right. A tenant's part gets a repair for that. The position is held until the promise is fulfilled. */
  invalidate(generation: Generation, reason: string, options?: { frozen: boolean }): Promise<void>;
  /** The same for what a repair can put right. */
  drifted(generation: Generation, drift: Drift): Promise<void>;
  /** Its writes have met an error that waiting cannot cure, so it is frozen. */
  failed(generation: Generation, error: unknown): void;
  /** Fulfilled when the drifts that are recorded for it have been repaired, or its index is broken. */
  repaired(generation: Generation): Promise<void>;
  /** As `invalidate`, for a write that got no answer. */
  doubted(generation: string, doubt: Doubt): Promise<void>;
  /** A relation that no generation knows is about to change. It may be a new partition. */
  checkUnknownRelation(oid: number, xid: number): Promise<void> | undefined;
  /** DDL may have touched this part's tenant. */
  suspect(part: Generation): void;
  /** A command has written to the state schema. */
  wake(): void;
}

export interface RouterParts {
  name: string;
  ledger: Ledger;
  unseen: UnseenCommits;
  events: Recorder;
  traffic: Traffic;
  memories: RowMemories;
  feedback: Feedback;
  /** Gives its id the epoch, which the log leaves out. */
  transactionOf: (begin: Transaction) => Transaction;
  signal: AbortSignal;
}

/** Turns the log into dirty keys and events. */
export class Router implements StreamConsumer {
  private readonly feeds: Feeds;
  private readonly feedsOf = (oid: number): Feed[] => this.feeds.of(oid);
  private readonly invalidated = new Set<string>();
  /** The relations that have been taken for a tenant's new partition. */
  private readonly strangers = new Set<number>();
  /** The generations for which the open transaction has a drift. */
  private readonly drifted = new Set<string>();
  private transaction: Transaction = { xid: 0, commitLsn: 0n, committedAt: 0 };
  private open = false;
  private changed = false;
  /** Transactions that changed a published table. */
  transactions = 0;

  constructor(private readonly parts: RouterParts) {
    this.feeds = new Feeds(parts.traffic, parts.memories);
  }

  /** Oldest first. */
  follow(followed: Followed[]): void {
    this.feeds.follow(followed);
  }

  keepalive(lsn: bigint): void {
    if (!this.open) this.parts.ledger.advance(lsn);
  }

  message(message: Message): Promise<void> | undefined {
    const { ledger, name, signal } = this.parts;
    if (message.tag === 'relation') return this.recordRelation(message.relation);
    if (message.tag === 'begin') this.begin(message);
    else if (message.tag === 'commit') this.commit(message.endLsn);
    else if (message.tag === 'message') {
      if (message.prefix !== name) return undefined;
      if (message.content() === WAKE) this.parts.feedback.wake();
      else this.hurry();
    } else if (message.tag !== 'other') this.change(message);
    if (!ledger.isFull) return undefined;
    this.flush();
    return ledger.changes.until(() => !ledger.isFull, signal);
  }

  /** Lets out what the open transaction has dirtied so far. */
  flush(): void {
    for (const { dirty } of this.feeds.followed) dirty.commit();
  }

  /** Ends the rests of all that has been read. */
  hurry(): void {
    for (const { dirty } of this.feeds.followed) dirty.hurry();
  }

  private begin(begin: Transaction): void {
    this.transaction = this.parts.transactionOf(begin);
    this.open = true;
    this.changed = false;
    this.drifted.clear();
    this.parts.ledger.begin(begin.committedAt);
    this.parts.unseen.add(this.transaction.xid);
  }

  private commit(endLsn: bigint): void {
    if (this.changed && log.isLevelEnabled('debug')) {
      log.debug({ xid: this.transaction.xid, position: formatLsn(this.transaction.commitLsn) }, 'Read a transaction.');
    }
    this.parts.events.commit(this.transaction);
    this.flush();
    this.open = false;
    if (this.changed) {
      this.transactions++;
      counters.transactions.inc();
    }
    this.parts.ledger.advance(endLsn);
  }

  private recordRelation(relation: LoggedRelation): Promise<void> | undefined {
    this.feeds.describe(relation);
    const feeds = this.feeds.of(relation.oid);
    for (const { generation } of feeds)
      if (generation.plan.tenant !== undefined) this.parts.feedback.suspect(generation);
    if (feeds.length > 0) return undefined;
    this.meetStranger(relation);
    return this.parts.feedback.checkUnknownRelation(relation.oid, this.transaction.xid);
  }

  /** It may be a tenant's partition that goes again before any look finds it. No other tenant waits for the answer. */
  private meetStranger({ oid, schema }: LoggedRelation): void {
    for (const { generation } of this.strangers.has(oid) ? [] : this.feeds.followed) {
      const part = partOf(generation, schema);
      if (!part || Object.values(part.storage).every((table) => table.members[table.oid])) continue;
      this.strangers.add(oid);
      this.parts.feedback.suspect(part);
      this.holdUntil(part, this.parts.feedback.drifted(part, anyDrift('it may have a new partition')));
    }
  }

  private change(change: Change): void {
    this.changed = true;
    this.parts.events.take(this.transaction, change, this.feedsOf);
    if (change.tag === 'truncate') return this.truncate(change.relations);
    const feeds = this.feeds.of(change.relation);
    let matters = false;
    for (const [at, feed] of feeds.entries()) {
      matters = this.take(feed, change) || matters;
      // A change is counted once for an index and a table, whose feeds lie together.
      if (feeds[at + 1]?.counts === feed.counts) continue;
      feed.counts.changes++;
      if (!matters) feed.counts.skipped++;
      matters = false;
    }
  }

  /** Tells whether the change may touch a document along this feed. */
  private take(feed: Feed, change: RowChange): boolean {
    const { layout, relation, generation, watch } = feed;
    const readable = isReadable(layout, change);
    const isUnchanged = watch?.memory.isUnchanged(watch, change, this.transaction.xid);
    // What came before a generation is its backfill's to cover.
    if (feed.snapshot.sees(this.transaction.xid)) return false;
    const sides = isUnchanged ? [] : sidesOf(change, layout);
    if (readable && sides.every((side) => this.dirty(feed, change, side))) return sides.length > 0;
    // Its sweeps find what the log cannot tell.
    if (generation.frozen) return true;
    const reason = `a change of "${feed.table}" was logged without the columns that lead to its documents`;
    const { tenant } = generation.plan;
    if ((!layout.complete || readable) && tenant === undefined) this.invalidate(generation, reason);
    else {
      // Only its old values are missing, as in a partition that has no identity of ours yet.
      if (change.new && layout.complete) this.dirty(feed, change, 'new');
      // Naming the root's relation makes the repair tell listeners of the event that is lost.
      const drift = { ...anyDrift(reason), ...(feed.givesEvents && { unpublished: [relation.oid] }) };
      const key = `${generation.id} ${feed.givesEvents} ${tenant}`;
      if (!this.drifted.has(key)) this.holdUntil(generation, this.parts.feedback.drifted(generation, drift));
      this.drifted.add(key);
    }
    return true;
  }

  private dirty({ layout, dirty, source, generation }: Feed, change: RowChange, side: Side): boolean {
    const key = keyOf(change, side, layout);
    const routedBy = layout.routing?.map((column) => valueOf(change, side, column));
    const routing = routedBy && routingOf(generation.plan, routedBy);
    if (key) dirty.add(generation.plan, this.transaction.xid, source, key, routing);
    return key !== undefined;
  }

  private truncate(relations: number[]): void {
    const unseen = relations.flatMap(this.feedsOf).filter(({ snapshot }) => !snapshot.sees(this.transaction.xid));
    for (const own of groupedBy(unseen, ({ generation: { id, plan } }) => `${id} ${plan.tenant}`).values()) {
      const [{ generation }] = own;
      const drifts = own.map((one) => truncation(one, relations));
      // With no root left, what the other tables held does not matter.
      const drift = drifts.find(({ emptied }) => emptied) ?? merged(drifts);
      this.holdUntil(generation, this.parts.feedback.drifted(generation, drift));
    }
  }

  private invalidate(generation: Generation, reason: string): void {
    if (this.invalidated.has(generation.id)) return;
    this.invalidated.add(generation.id);
    this.holdUntil(generation, this.parts.feedback.invalidate(generation, reason));
  }

  private holdUntil({ index, plan }: Generation, recorded: Promise<void>): void {
    const { ledger } = this.parts;
    const hold = ledger.hold('documents', index, { beforeEvents: !!plan.events, tenant: plan.tenant });
    recorded.then(() => ledger.release(hold), ignoredAs('the hold stays, and the next leader reads the cause again'));
  }
}
