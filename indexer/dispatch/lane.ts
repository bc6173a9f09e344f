import type { Hold, Ledger } from '../capture/ledger.js';
import type { Feedback } from '../capture/router.js';
import type { DirtyKeys } from '../capture/routes.js';
import { JOB_KEYS, type Job, type Links } from '../documents/job.js';
import type { Key } from '../mapping/plan/plan.js';
import type { PostgresConfig } from '../postgres/connection-config.js';
import type { Generation } from '../state/generations.js';
import { ignoredAs } from '../support/bugs.js';
import { isBug, messageOf } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { fieldsOf } from '../support/log.js';
import { retryOutages } from '../support/retry.js';
import { childController } from '../support/time.js';
import { Batch } from './batch.js';
import { type Dispatcher } from './dispatcher.js';
import { FanOutQueue } from './fan-out-queue.js';
import { fanOutPages } from './fan-out.js';
import { writePages } from './write-pages.js';

export interface LaneParts {
  ledger: Ledger;
  dispatcher: Dispatcher;
  postgres: PostgresConfig;
  health: Health;
  signal: AbortSignal;
  feedback: Feedback;
  /** Does a frozen generation's job. It does not fail. */
  remove: (generation: Generation, job: Job) => Promise<void>;
}

/**
 * A request costs the servers as much as dozens of documents. So a batch that merged several commits, which shows a
 * steady stream of them, makes the next one gather for a moment. A lone commit never waits.
 */
const GATHER_MS_A_COMMIT = 2;
const LONGEST_GATHER_MS = 50;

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
  private readonly full: Batch[] = [];
  private filling?: Batch;
  private inFlight = 0;
  private readonly fanOuts = new FanOutQueue((links) => this.fanOut(links));

  constructor(
    private readonly parts: LaneParts,
    readonly generation: Generation,
  ) {
    this.ending = childController(parts.signal);
    this.ending.signal.addEventListener('abort', () => (this.state = 'stopped'), { once: true });
  }

  get waitingJobs(): number {
    return this.full.length + (this.filling ? 1 : 0);
  }

  add(xid: number, source: number, key: Key, routing?: string): void {
    this.filling ??= this.newBatch();
    this.parts.ledger.addBytes(this.filling.hold, this.filling.add(xid, source, key, routing));
    if (this.filling.size < JOB_KEYS) return;
    this.full.push(this.filling);
    this.filling = undefined;
    this.sendDue();
  }

  commit(): void {
    if (this.filling) this.filling.midTransaction = false;
    this.sendDue();
  }

  /** Gives up its work. Call it only once the generation is recorded as stale, or is gone. */
  drop(): void {
    this.ending.abort();
    for (const hold of this.holds) this.parts.ledger.release(hold);
  }

  private newBatch(): Batch {
    const batch = new Batch(this.parts.ledger.hold('documents', this.generation.index), this.generation.plan);
    this.holds.add(batch.hold);
    return batch;
  }

  private sendDue(): void {
    while (this.state !== 'stopped' && this.inFlight < this.parts.dispatcher.capacity) {
      const batch = this.full.shift() ?? this.takeFilling();
      if (!batch) return;
      this.inFlight++;
      this.send(batch).catch((error: unknown) => this.stopFor(error));
    }
  }

  private takeFilling(): Batch | undefined {
    const batch = this.filling;
    if (this.state !== 'open' || !batch || batch.midTransaction) return undefined;
    this.filling = undefined;
    if (batch.transactions > 1) this.gather(GATHER_MS_A_COMMIT * (batch.transactions - 1));
    return batch;
  }

  private gather(ms: number): void {
    this.state = 'gathering';
    const reopen = (): void => {
      if (this.state === 'gathering') this.state = 'open';
      this.sendDue();
    };
    setTimeout(reopen, Math.min(ms, LONGEST_GATHER_MS));
  }

  private async send(batch: Batch): Promise<void> {
    const { dispatcher, ledger, remove } = this.parts;
    const { generation } = this;
    const job = batch.toJob(this.generation.id);
    const { fanOuts = [] } =
      (await (generation.frozen
        ? remove(generation, job)
        : dispatcher.complete(generation, job, 'live', this.ending.signal))) ?? {};
    this.inFlight--;
    this.sendDue();
    if (fanOuts.length > 0) await this.fanOuts.add(fanOuts);
    this.holds.delete(batch.hold);
    ledger.release(batch.hold);
  }

  private fanOut(links: Links): Promise<void> {
    const { dispatcher, postgres, health } = this.parts;
    const { generation } = this;
    const { signal } = this.ending;
    const write = (): Promise<void> =>
      writePages(dispatcher, generation, fanOutPages(postgres, generation.plan, links), signal, {
        job: { source: links.source },
        holdsSlot: true,
      });
    return retryOutages(health, `fan-out ${generation.id}`, signal, write, fieldsOf(generation));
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
