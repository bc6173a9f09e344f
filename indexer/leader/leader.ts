import type { Feedback } from '../capture/router.js';
import type { Plan } from '../mapping/plan/plan.js';
import { parseLsn } from '../postgres/lsn.js';
import { CatalogWatch } from '../catalog/watch.js';
import { Reconciler } from '../reconcile/reconciler.js';
import { readServerFacts } from '../setup/server-facts.js';
import { applySetup } from '../setup/setup.js';
import { recordWritesEnded, type Doubt, recordDoubt } from '../state/doubts.js';
import type { Generation } from '../state/generations.js';
import { ignoredAs } from '../support/bugs.js';
import type { Health } from '../support/health.js';
import { retryOutages } from '../support/retry.js';
import { coalesced } from '../support/serial.js';
import { abortable, every, sleep, within } from '../support/time.js';
import type { CodeOffer } from './code-offer.js';
import { eventDelivery } from './event-delivery.js';
import { tellOfGaps } from './event-gaps.js';
import { Flow, type FlowParts } from './flow.js';
import type { MappingFiles } from './mapping-files.js';
import { checkUnknownRelation, mayGainPartitions } from './new-relations.js';
import { TermChecks } from './term-checks.js';
import { UnloggedPartitions } from './unlogged-partitions.js';
import { keepSweeping } from './vector-sweeps.js';
import { Waiter } from './waiter.js';
import type { Resources } from './resources.js';
import type { Drift } from '../state/stored.js';
import { Auditor } from '../audit/auditor.js';
import type { RebuildParts } from '../load/parts.js';
import { Outage, isBug, messageOf } from '../support/errors.js';
import { fieldsOf } from '../support/log.js';

const TICK_MS = 1000;
const CONFIRM_MS = 2000;

export interface LeaderOptions extends Omit<FlowParts, 'feedback' | 'health' | 'signal'> {
  /** Given with `--setup`. */
  autoSetup?: { fullIdentity: boolean };
  /** Given for a `run` that stays. */
  files?: MappingFiles;
  code: CodeOffer;
  ending: AbortController;
}

/** One term of leadership: the flow, the reconciler that steers it, and waits on both. Any lost connection ends it. */
export class Leader implements Feedback {
  readonly signal: AbortSignal;
  readonly waiter: Waiter;
  private readonly health: Health;
  private readonly flow: Flow;
  private readonly reconciler: Reconciler;
  private readonly unlogged: UnloggedPartitions;
  private readonly auditor: Auditor;
  private readonly answerOthers = coalesced(() => this.waiter.answerOthers());

  constructor(
    private readonly runtime: Resources,
    private readonly options: LeaderOptions,
  ) {
    const { pool, buildPool, standbyPool, store, search, ownership, transforms, embeddings, config } = runtime;
    const { control, autoSetup } = options;
    const { signal } = options.ending;
    this.signal = signal;
    const health = runtime.health.until(signal);
    this.health = health;

    const flow = new Flow(runtime, { ...options, feedback: this, health, signal });
    this.flow = flow;

    const catalog = new CatalogWatch(pool, config.name, runtime.poolings, autoSetup && ((plan) => this.setUp(plan)));
    const { dispatcher, barrier, progress } = flow;
    const parts: RebuildParts = {
      ...config,
      autoSetup,
      pool,
      buildPool,
      standbyPool,
      store,
      control,
      dispatcher,
      health,
      signal,
      ownership,
      catalog,
      transforms,
      embeddings,
      following: flow,
      endTerm: (reason) => options.ending.abort(new Outage('postgres', reason)),
    };
    this.reconciler = new Reconciler(parts);

    const { reconciler } = this;
    this.unlogged = new UnloggedPartitions(pool, reconciler, health, signal);
    this.waiter = new Waiter({
      control,
      barrier,
      progress,
      reconciler,
      search,
      health,
      unlogged: this.unlogged,
      ticks: flow.ticks,
      signal,
    });
    this.auditor = new Auditor(parts, config.auditRate, {
      views: () => reconciler.views,
      wait: (index, tenants) => this.waiter.wait({ refresh: false, indexes: [index], tenants }, signal),
    });
  }

  get queueDepth(): number {
    return this.flow.dispatcher.depth + this.flow.lanes.waitingJobs;
  }

  get lagSeconds(): number {
    return Math.max(0, Date.now() - (this.flow.oldestCommit ?? Infinity)) / 1000;
  }

  get oldestWork(): number | undefined {
    return this.flow.oldestWork;
  }

  /** Rejects with the reason for which the term ends. */
  async run(onStreaming: () => void): Promise<void> {
    const { signal, runtime, flow } = this;
    const deliver = await eventDelivery(runtime, this.options.start.installation, signal);
    const follow = async (): Promise<void> => {
      // The log is read only once every generation that exists is ready to take it.
      await this.reconcile();
      await Promise.all([
        flow.stream.run(signal, onStreaming),
        every(TICK_MS, signal, () => this.serveRequests(() => this.reconciler.passes.tick())),
        every(TICK_MS, signal, () => this.unlogged.watch()),
        keepSweeping(runtime, () => this.reconciler.views, signal),
        // A command that leads for a moment has its own work.
        this.options.files && this.auditor.run(),
      ]);
    };
    const checks = new TermChecks(runtime, {
      ...this.options,
      flow,
      reconciler: this.reconciler,
      health: this.health,
      signal,
    });
    const tasks = [
      tellOfGaps(this.reconciler, flow.outbox, signal),
      follow(),
      flow.outbox.run(deliver, signal),
      every(TICK_MS, signal, () => checks.checkTerm()),
      every(TICK_MS, signal, () => checks.watchApplicationWrites()),
    ];
    await abortable(Promise.all(tasks), signal);
  }

  /** Finishes what has been read, unless a server is away, and leaves the slot there. */
  async drain(deadline: number): Promise<void> {
    const { signal } = this;
    const { stream, router, ledger, progress, dispatcher } = this.flow;
    const { health } = this;
    const { pool, config } = this.runtime;
    stream.stopDelivery();
    router.flush();
    router.hurry();
    while (ledger.confirmed < ledger.received && health.causes.length === 0 && performance.now() < deadline) {
      await sleep(10, signal);
    }
    const confirm = async (): Promise<void> => {
      await progress.report();
      // Closing a socket that has unread data may throw away what was last written to it.
      while (parseLsn((await readServerFacts(pool, config.name)).slot?.confirmed ?? '0/0') < progress.position) {
        await sleep(5, signal);
      }
      await this.reconciler.beats.flush();
      if (await dispatcher.close()) await recordWritesEnded(this.options.control);
    };
    await within(CONFIRM_MS, confirm().catch(ignoredAs('the next leader reads the same changes again')));
  }

  invalidate(generation: Generation, reason: string, options?: { frozen: boolean }): Promise<void> {
    return this.endingTermOnFailure(this.reconciler.invalidate(generation, reason, options));
  }

  drifted(generation: Generation, drift: Drift): Promise<void> {
    return this.endingTermOnFailure(this.reconciler.drifted(generation, drift));
  }

  failed(generation: Generation, error: unknown): void {
    if (isBug(error)) this.health.bug(error, fieldsOf(generation));
    this.invalidate(generation, messageOf(error), { frozen: true }).catch(
      ignoredAs('the next term does the work again'),
    );
  }

  async repaired({ index, plan: { tenant } }: Generation): Promise<void> {
    const tenants = tenant === undefined ? undefined : [tenant];
    await this.endingTermOnFailure(this.waiter.wait({ refresh: false, indexes: [index], tenants }, this.signal));
  }

  doubted(generation: string, doubt: Doubt): Promise<void> {
    return this.endingTermOnFailure(recordDoubt(this.options.control, generation, doubt));
  }

  checkUnknownRelation(oid: number, xid: number): Promise<void> | undefined {
    const { health } = this;
    const { pool } = this.runtime;
    if (mayGainPartitions(this.reconciler.followed, xid).length === 0) return undefined;
    return retryOutages(health, 'partition', this.signal, () => checkUnknownRelation(pool, this.reconciler, oid, xid));
  }

  suspect(part: Generation): void {
    this.reconciler.suspect(part);
  }

  wake(): void {
    this.serveRequests(() => this.reconciler.passes.make(undefined, [])).catch((error: unknown) =>
      this.options.ending.abort(error),
    );
  }

  private async endingTermOnFailure(work: Promise<unknown>): Promise<void> {
    try {
      await work;
    } catch (error) {
      this.options.ending.abort(error);
      throw error;
    }
  }

  private setUp(plan: Plan): Promise<void> {
    const { postgres, name } = this.runtime.config;
    return applySetup({ postgres, name, plans: [plan], ...this.options.autoSetup }, this.signal, { asLeader: true });
  }

  private reconcile(pass = () => this.reconciler.passes.make()): Promise<void> {
    return retryOutages(this.health, 'reconcile', this.signal, pass);
  }

  /** Takes up what other processes have left in the state schema. */
  private async serveRequests(pass: () => Promise<void>): Promise<void> {
    await this.answerOthers();
    await this.reconcile(pass);
  }
}
