import type { Hold, Ledger } from '../capture/ledger.js';
import type { Feedback } from '../capture/router.js';
import type { DirtyKeys } from '../capture/feeds.js';
import { holding, type Spill } from '../capture/spill.js';
import { type Job, type JobResult, WIDE_ROOTS } from '../documents/job.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import type { PostgresConfig } from '../postgres/connection-config.js';
import { awaitVisible, type Snapshot } from '../postgres/snapshot.js';
import type { Priority } from '../queue/job-queue.js';
import type { Generation } from '../state/generations.js';
import { ignoredAs } from '../support/bugs.js';
import type { Health } from '../support/health.js';
import { coalesced } from '../support/serial.js';
import { childController } from '../support/time.js';
import { Batch } from './batch.js';
import type { Dispatcher, Completion } from './dispatcher.js';
import { FanOutQueue } from './fan-out-queue.js';
import { writeLinks } from './fan-out.js';
import { HotLinks } from './hot-links.js';
import { Odds } from './odds.js';
import type { SentKeys } from './sent-keys.js';
import { anyDrift } from '../state/repairs.js';
import { Backlog, type Waiting } from './backlog.js';
import { partOf } from '../state/parts.js';
import { isolated } from './each-part.js';
import type { Pool } from '../postgres/pool.js';
import { retryOutages } from '../support/retry.js';

export interface LaneParts {
  ledger: Ledger;
  dispatcher: Dispatcher;
  pool: Pool;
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
  private readonly backlog = new Backlog();
  private readonly inFlight = { live: 0, background: 0 };
  private readonly inFlightOf = new Map<string | undefined, number>();
  /** By tenant. Thousands of batches may wait for one repair. */
  private readonly repairs = new Map<string | undefined, () => Promise<void>>();
  private readonly odds = new Odds();
  private readonly hot = new HotLinks(
    (plan) => this.newBatch(plan, { rests: true }),
    (batch) => this.send(batch.hold, batch.toJob(this.generation.id), 'background'),
  );
  private readonly fanOuts = new FanOutQueue((links, how) =>
    writeLinks(this.parts, this.generation, links, how, this.ending.signal),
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
    return this.backlog.jobs;
  }

  add(plan: Plan, xid: number, source: number, key: Key, routing?: string): void {
    const add = (batch: Batch): void => this.parts.ledger.addBytes(batch.hold, batch.add(xid, source, key, routing));
    const resting = this.hot.batchFor(source, key, plan);
    if (resting) return add(resting);
    const full = this.backlog.fill(plan.tenant, () => this.newBatch(plan), add);
    if (!full) return;
    this.keep(full.hold, full.toJob(this.generation.id));
    this.sendDue();
  }

  hurry(): void {
    this.hot.hurry();
  }

  commit(): void {
    this.backlog.commit();
    this.sendDue();
  }

  /** Gives up its work. Call it only once the generation is recorded as stale, or is gone. */
  drop(): void {
    this.ending.abort();
    for (const { take } of this.backlog.full.splice(0)) if (!this.parts.signal.aborted) take();
    for (const hold of this.holds) this.parts.ledger.release(hold);
  }

  /** In memory, in the spill file, or as a drift. */
  private keep(hold: Hold, job: Job): void {
    const { ledger, spill } = this.parts;
    const isOver = this.backlog.full.length >= KEPT_BATCHES;
    if (isOver && spill.isFull) return void this.leaveToRepair(hold).catch(ignoredAs('it ends the term'));
    const spilled = isOver ? spill.put(job) : undefined;
    if (spilled) ledger.free(hold);
    this.backlog.full.push({ hold, take: spilled ?? holding(job) });
  }

  /** Events must follow their documents, and so wait for the repair. A frozen generation has its sweeps instead. */
  private async leaveToRepair(hold: Hold): Promise<void> {
    const { ledger, feedback } = this.parts;
    const part = partOf(this.generation, hold.tenant);
    ledger.free(hold);
    if (part && !part.frozen) {
      await feedback.drifted(part, anyDrift('more changes were waiting than there is room for'));
      ledger.leaveToRepair(hold);
      const repaired = this.repairs.get(hold.tenant) ?? coalesced(() => feedback.repaired(part));
      this.repairs.set(hold.tenant, repaired);
      if (part.plan.events) await repaired();
    }
    this.release(hold);
  }

  private release(hold: Hold): void {
    this.holds.delete(hold);
    this.parts.ledger.release(hold);
  }

  private newBatch(plan: Plan, { rests = false } = {}): Batch {
    const { index, events, tenant } = plan;
    const batch = new Batch(
      this.parts.ledger.hold('documents', index, { beforeEvents: !!events && !rests, tenant }),
      plan,
    );
    this.holds.add(batch.hold);
    return batch;
  }

  /** A tenant leaves a slot to the others, as its tables may be locked, or it may be importing. */
  private readonly mayGo = (tenant?: string): boolean =>
    tenant === undefined || (this.inFlightOf.get(tenant) ?? 0) < Math.max(1, this.parts.dispatcher.capacity - 1);

  private sendDue(): void {
    const { dispatcher, sent } = this.parts;
    const { inFlight, inFlightOf } = this;
    while (this.state !== 'stopped' && inFlight.live + inFlight.background < dispatcher.capacity) {
      const full = this.backlog.takeFull(this.mayGo);
      const due = full ?? this.takeFilling();
      if (!due) return;
      // Beside other indexes, one live slot is left to them.
      const isOver = dispatcher.hasSeveralIndexes && inFlight.live >= Math.max(1, dispatcher.capacity - 1);
      const priority = isOver ? 'background' : 'live';
      const job = due.take();
      const count = (step: number): void => {
        inFlight[priority] += step;
        inFlightOf.set(job.tenant, (inFlightOf.get(job.tenant) ?? 0) + step);
      };
      let isDone = false;
      count(1);
      void this.send(due.hold, full ? sent.withoutRepeats(job) : job, priority, () => {
        if (isDone) return;
        isDone = true;
        count(-1);
        this.sendDue();
      });
    }
  }

  private takeFilling(): Waiting | undefined {
    const batch = this.state === 'open' ? this.backlog.takeFilling(this.mayGo) : undefined;
    if (!batch) return undefined;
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

  /** Calls `onDone` when it needs its worker no more, and perhaps again. */
  private async send(hold: Hold, content: Job | Promise<Job>, priority: Priority, onDone?: () => void): Promise<void> {
    const { feedback, remove } = this.parts;
    try {
      const job = await content;
      this.ending.signal.throwIfAborted();
      const part = partOf(this.generation, job.tenant);
      if (part?.frozen) await remove(part, job);
      else if (part) await isolated(feedback, part, () => this.write(part, hold, job, priority, onDone));
      onDone?.();
      this.release(hold);
    } catch (error) {
      this.stopFor(error);
    }
  }

  private async write(part: Generation, hold: Hold, job: Job, priority: Priority, onDone?: () => void): Promise<void> {
    const { dispatcher, ledger, replayed } = this.parts;
    const { tenant } = job;
    const onResult = (result: JobResult): void => {
      this.odds.learn(result);
      this.hot.note(result.wide ?? [], tenant);
      if (!result.failure) onDone?.();
    };
    const compare = job.xids.some((xid) => replayed?.sees(xid)) ? undefined : { blind: this.odds.blindFor(job) };
    const { fanOuts, wide } = part.tenants
      ? await this.forAllTenants(job, part.tenants.all.length).finally(onDone)
      : await dispatcher.complete(part, { ...job, compare }, priority, this.ending.signal, {
          holdsSlot: true,
          onResult,
        });
    if (fanOuts.length === 0) return;
    ledger.free(hold);
    await this.fanOuts.add(fanOuts, { compares: !!compare, tenant });
    // Their rest counts from here.
    this.hot.note(wide, tenant);
  }

  /** A change of a shared table is a fan-out, which goes by what is visible. */
  private async forAllTenants({ xids, links }: Job, tenants: number): Promise<Pick<Completion, 'fanOuts' | 'wide'>> {
    const { health, pool } = this.parts;
    await retryOutages(health, `shared ${this.generation.id}`, this.ending.signal, () => awaitVisible(pool, xids));
    return { fanOuts: links, wide: tenants < WIDE_ROOTS ? [] : links.map((one) => ({ links: one, roots: tenants })) };
  }

  /** The holds stay until the lane is dropped. */
  private stopFor(error: unknown): void {
    if (this.state === 'stopped') return;
    this.ending.abort();
    this.parts.feedback.failed(this.generation, error);
  }
}
