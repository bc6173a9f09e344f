import type { Hold, Ledger } from '../capture/ledger.js';
import type { Feedback } from '../capture/router.js';
import type { DirtyKeys } from '../capture/feeds.js';
import { holding, type Spill } from '../capture/spill.js';
import { JOB_KEYS, type Job, type JobResult } from '../documents/job.js';
import type { Key } from '../mapping/plan/plan.js';
import type { PostgresConfig } from '../postgres/connection-config.js';
import type { Snapshot } from '../postgres/snapshot.js';
import type { Priority } from '../queue/job-queue.js';
import type { Generation } from '../state/generations.js';
import { ignoredAs } from '../support/bugs.js';
import { isBug, messageOf } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { fieldsOf } from '../support/log.js';
import { childController } from '../support/time.js';
import { Batch } from './batch.js';
import { type Dispatcher } from './dispatcher.js';
import { FanOutQueue } from './fan-out-queue.js';
import { writeFanOut } from './fan-out.js';
import { HotLinks } from './hot-links.js';
import { Odds } from './odds.js';
import type { SentKeys } from './sent-keys.js';
import { anyDrift } from '../state/repairs.js';

export interface LaneParts {
  ledger: Ledger;
  dispatcher: Dispatcher;
  postgres: PostgresConfig;
  health: Health;
  signal: AbortSignal;
  feedback: Feedback;
  spill: Spill;
  sent: SentKeys;
  /** Sees the commits that an earlier term may have had writes under way for. */
  replayed?: Snapshot;
  /** Does a frozen generation's job. It does not fail. */
  remove: (generation: Generation, job: Job) => Promise<void>;
}

/**
 * A request costs the servers as much as dozens of documents. So a batch that merged several commits, which shows a
 * steady stream of them, makes the next one gather for a moment. A lone commit never waits.
 */
const GATHER_MS_A_COMMIT = 2;
const LONGEST_GATHER_MS = 50;
/** A lane's share of the ledger. Further full batches are spilled. */
const KEPT_BATCHES = 2;

interface Waiting {
  hold: Hold;
  take: () => Job;
}

/**
 * - `open`: a batch goes out as soon as a worker is idle. One that merged several commits leads to `gathering`.
 * - `gathering`: only full batches go out. A timer leads back to `open`.
 * - `stopped`, after a fault or a drop: nothing goes out, for good.
 */
type LaneState = 'open' | 'gathering' | 'stopped';

/** The live changes of one generation. It merges commits while all workers are busy. */
export class Lane implements DirtyKeys {
  private state: LaneState = 'open';
  private readonly ending: AbortController;
  private readonly holds = new Set<Hold>();
  private readonly full: Waiting[] = [];
  private filling?: Batch;
  private readonly inFlight = { live: 0, background: 0 };
  private readonly odds = new Odds();
  private readonly hot = new HotLinks(
    () => this.newBatch({ rests: true }),
    (batch) => this.send(batch.hold, batch.toJob(this.generation.id), 'background'),
  );
  private readonly fanOuts = new FanOutQueue((links, how) =>
    writeFanOut(this.parts, this.generation, links, how, this.ending.signal),
  );

  constructor(
    private readonly parts: LaneParts,
    /** As of the last pass. */
    public generation: Generation,
  ) {
    this.ending = childController(parts.signal);
    this.ending.signal.addEventListener('abort', () => (this.state = 'stopped'), { once: true });
  }

  get waitingJobs(): number {
    return this.full.length + (this.filling ? 1 : 0);
  }

  add(xid: number, source: number, key: Key, routing?: string): void {
    const batch = this.hot.batchFor(source, key) ?? (this.filling ??= this.newBatch());
    this.parts.ledger.addBytes(batch.hold, batch.add(xid, source, key, routing));
    if (batch !== this.filling || batch.size < JOB_KEYS) return;
    this.filling = undefined;
    this.keep(batch.hold, batch.toJob(this.generation.id));
    this.sendDue();
  }

  hurry(): void {
    this.hot.hurry();
  }

  commit(): void {
    if (this.filling) this.filling.midTransaction = false;
    this.sendDue();
  }

  /** Gives up its work. Call it only once the generation is recorded as stale, or is gone. */
  drop(): void {
    this.ending.abort();
    for (const { take } of this.full.splice(0)) if (!this.parts.signal.aborted) take();
    for (const hold of this.holds) this.parts.ledger.release(hold);
  }

  /** In memory, in the spill file, or as a drift. Events must follow their documents, which a repair could not promise. */
  private keep(hold: Hold, job: Job): void {
    const { ledger, spill, feedback } = this.parts;
    const { generation } = this;
    const isOver = this.full.length >= KEPT_BATCHES;
    if (isOver && spill.isFull && !generation.plan.events && !generation.frozen) {
      ledger.free(hold);
      const drifted = feedback.drifted(generation, anyDrift('more changes were waiting than there is room for'));
      return void drifted.then(() => this.release(hold), ignoredAs('it ends the term'));
    }
    const spilled = isOver ? spill.put(job) : undefined;
    if (spilled) ledger.free(hold);
    this.full.push({ hold, take: spilled ?? holding(job) });
  }

  private release(hold: Hold): void {
    this.holds.delete(hold);
    this.parts.ledger.release(hold);
  }

  private newBatch({ rests = false } = {}): Batch {
    const { index, plan } = this.generation;
    const batch = new Batch(
      this.parts.ledger.hold('documents', index, { beforeEvents: !!plan.events && !rests }),
      plan,
    );
    this.holds.add(batch.hold);
    return batch;
  }

  private sendDue(): void {
    const { dispatcher, sent } = this.parts;
    const { inFlight } = this;
    while (this.state !== 'stopped' && inFlight.live + inFlight.background < dispatcher.capacity) {
      const full = this.full.shift();
      const due = full ?? this.takeFilling();
      if (!due) return;
      // Beside other indexes, one live slot is left to them.
      const isOver = dispatcher.hasSeveralIndexes && inFlight.live >= Math.max(1, dispatcher.capacity - 1);
      const priority = isOver ? 'background' : 'live';
      inFlight[priority]++;
      const job = due.take();
      void this.send(due.hold, full ? sent.withoutRepeats(job) : job, priority, () => {
        inFlight[priority]--;
        this.sendDue();
      });
    }
  }

  private takeFilling(): Waiting | undefined {
    const batch = this.filling;
    if (this.state !== 'open' || !batch || batch.midTransaction) return undefined;
    this.filling = undefined;
    if (batch.transactions > 1) this.gather(GATHER_MS_A_COMMIT * (batch.transactions - 1));
    return { hold: batch.hold, take: () => batch.toJob(this.generation.id) };
  }

  private gather(ms: number): void {
    this.state = 'gathering';
    const reopen = (): void => {
      if (this.state === 'gathering') this.state = 'open';
      this.sendDue();
    };
    setTimeout(reopen, Math.min(ms, LONGEST_GATHER_MS));
  }

  /** Calls `onDone` when it needs its worker no more. */
  private async send(hold: Hold, content: Job | Promise<Job>, priority: Priority, onDone?: () => void): Promise<void> {
    const { dispatcher, ledger, remove, replayed } = this.parts;
    const { generation, ending } = this;
    try {
      const job = await content;
      ending.signal.throwIfAborted();
      const onResult = (result: JobResult): void => {
        this.odds.learn(result);
        this.hot.note(result.wide ?? []);
        if (!result.failure) onDone?.();
      };
      if (generation.frozen) await remove(generation, job).then(onDone);
      else {
        const compare = job.xids.some((xid) => replayed?.sees(xid)) ? undefined : { blind: this.odds.blindFor(job) };
        const { fanOuts, wide } = await dispatcher.complete(generation, { ...job, compare }, priority, ending.signal, {
          holdsSlot: true,
          onResult,
        });
        if (fanOuts.length > 0) {
          ledger.free(hold);
          await this.fanOuts.add(fanOuts, { compares: !!compare });
          // Their rest counts from here.
          this.hot.note(wide);
        }
      }
      this.release(hold);
    } catch (error) {
      this.stopFor(error);
    }
  }

  /** The holds stay until the lane is dropped. */
  private stopFor(error: unknown): void {
    if (this.state === 'stopped') return;
    this.ending.abort();
    const { feedback, health } = this.parts;
    if (isBug(error)) health.bug(error, fieldsOf(this.generation));
    feedback
      .invalidate(this.generation, messageOf(error), { frozen: true })
      .catch(ignoredAs('it ends the term, and the next leader reads the changes again'));
  }
}
