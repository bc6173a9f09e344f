import { randomBytes } from 'node:crypto';
import type { Transaction } from '../capture/event-recorder.js';
import { Ledger } from '../capture/ledger.js';
import { ReplicationStream } from '../capture/replication-stream.js';
import { Router, type Feedback } from '../capture/router.js';
import { UnseenCommits } from '../capture/unseen-commits.js';
import { Dispatcher } from '../dispatch/dispatcher.js';
import type { LaneParts } from '../dispatch/lane.js';
import { LetterRetries } from '../dispatch/letter-retries.js';
import { Removals } from '../dispatch/removals.js';
import { Outbox } from '../events/outbox.js';
import type { SecondStream } from '../events/second-reading.js';
import { withEpoch } from '../postgres/snapshot.js';
import type { Session } from '../postgres/session.js';
import type { JobQueue } from '../queue/job-queue.js';
import type { Following } from '../load/parts.js';
import type { Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { Caution } from '../support/blame.js';
import type { Health } from '../support/health.js';
import { abortable } from '../support/time.js';
import { Ticks } from '../ticks/ticks.js';
import { Traffic } from '../state/traffic.js';
import { Barrier } from './barrier.js';
import type { Start } from './term-start.js';
import { Lanes } from './lanes.js';
import { Progress } from './progress.js';
import { UnreadLog } from './unread-log.js';
import type { Resources } from './resources.js';
import { RowMemories } from '../capture/row-memories.js';
import { Spill } from '../capture/spill.js';
import { SentKeys } from '../dispatch/sent-keys.js';

export interface FlowParts {
  start: Start;
  /** Holds the lock. `control` writes the state schema through it, so a leader that has lost the lock cannot write. */
  presence: Session;
  control: Store;
  queue: JobQueue;
  silenceMs: number;
  feedback: Feedback;
  health: Health;
  signal: AbortSignal;
}

/** The way of a change: stream → router → lanes → dispatcher → outbox → progress → slot. */
export class Flow implements Following {
  readonly stream: ReplicationStream;
  readonly router: Router;
  readonly lanes: Lanes;
  readonly dispatcher: Dispatcher;
  readonly outbox: Outbox;
  readonly progress: Progress;
  readonly ledger: Ledger;
  readonly barrier: Barrier;
  readonly unread: UnreadLog;
  private readonly unseen: UnseenCommits;
  readonly letterRetries: LetterRetries;
  readonly removals: Removals;
  readonly ticks: Ticks;
  /** The leader renews it each second: an id from the log gets its epoch from it, and must be within 2^31 of it. */
  recentXid: number;

  constructor({ pool, buildPool, search, store, config }: Resources, parts: FlowParts) {
    const { start, presence, control, queue, silenceMs, feedback, health, signal } = parts;
    const { name, postgres, concurrency } = config;

    // What every stage shares: the work that is still held, and the commits that no query has seen yet.
    const ledger = new Ledger(start.confirmed);
    const unseen = new UnseenCommits(pool);
    const traffic = new Traffic(start.installation.traffic);
    const memories = new RowMemories(pool, signal);
    const spill = new Spill(health, signal, () => this.dispatcher.hasSeveralIndexes);
    this.ledger = ledger;
    this.unseen = unseen;
    this.unread = new UnreadLog(control.db, ledger);
    this.recentXid = start.recentXid;

    // 1. The log becomes dirty keys, and events that go out behind their documents.
    const streaming = { ...start, connection: presence.connection.config, publication: name, silenceMs };
    const secondStream: SecondStream = (confirmed, consumer) => {
      const slot = `aftercommit_events_${randomBytes(8).toString('hex')}`;
      return new ReplicationStream(
        { ...streaming, slot, copyOf: start.slot, confirmed, lacksFailover: false },
        consumer,
      );
    };
    const transactionOf = ({ xid, commitLsn, committedAt }: Transaction): Transaction => ({
      xid: withEpoch(xid, this.recentXid),
      commitLsn,
      committedAt,
    });
    this.outbox = new Outbox({
      ledger,
      spill,
      health,
      transactionOf,
      secondStream: start.hasRoom ? secondStream : undefined,
    });
    this.router = new Router({
      name,
      ledger,
      unseen,
      events: this.outbox,
      traffic,
      memories,
      feedback,
      signal,
      transactionOf,
    });
    this.stream = new ReplicationStream(streaming, this.router);

    // 2. Keys become jobs, and are written.
    this.dispatcher = new Dispatcher(
      queue,
      { pool, store, search, health, traffic, feedback, caution: new Caution() },
      concurrency,
    );
    const removals = new Removals({ pool: buildPool, store, search });
    const remove: LaneParts['remove'] = (generation, job) => removals.ofJob(generation, job);
    this.removals = removals;
    this.lanes = new Lanes(
      {
        ledger,
        dispatcher: this.dispatcher,
        pool,
        postgres,
        health,
        feedback,
        remove,
        signal,
        spill,
        sent: new SentKeys(pool),
        replayed: start.replayed,
      },
      this.router,
      memories,
    );
    this.letterRetries = new LetterRetries(store, this.dispatcher, feedback, signal);
    const followsCrash = start.replayed !== undefined;
    this.ticks = new Ticks({
      pool: buildPool,
      dispatcher: this.dispatcher,
      control,
      feedback,
      followsCrash,
      health,
      signal,
    });

    // 3. The position is recorded, and the slot is told.
    const totals = () => ({ transactions: this.router.transactions, documents: this.dispatcher.written });
    this.progress = new Progress({
      control,
      ledger,
      unseen,
      health,
      totals,
      traffic,
      slot: this.stream,
      oldestCommit: () => this.oldestCommit,
    });
    this.barrier = new Barrier(control, ledger);
  }

  /** When the oldest transaction that is not written was committed, whether or not it has been read. */
  get oldestCommit(): number | undefined {
    return this.ledger.oldestCommit ?? this.unread.since;
  }

  /** The same for as long as the oldest work has stalled. Events that wait for a repair move with its jobs. */
  get oldestWork(): number | undefined {
    const hold = this.ledger.oldestWork;
    return hold && this.ledger.isLeftToRepair(hold) ? (this.dispatcher.jobsDone.get(hold.index) ?? 0) : hold?.part;
  }

  follow(generations: Generation[], frozen: Generation[]): void {
    this.dispatcher.follow(generations);
    this.lanes.follow([...frozen, ...generations]);
    this.letterRetries.follow(generations);
    this.ticks.follow(generations);
  }

  refollow(generation: string, tenants: string[]): void {
    this.lanes.refollow(generation, tenants);
  }

  decodedAreVisible(): Promise<void> {
    return this.unseen.awaitVisible();
  }

  async written(signal: AbortSignal): Promise<void> {
    await Promise.all([
      this.barrier.until(({ written }) => written, signal),
      abortable(this.ticks.coverComparisons(), signal),
    ]);
  }

  withEventsHeld(work: () => Promise<void>): Promise<void> {
    return this.outbox.heldDuring(work);
  }
}
