// This folder keeps each index on a generation that is right: notices when one is not, and repairs or replaces it.
import type { Look } from '../catalog/watch.js';
import { dischargeCommand } from '../state/doubts.js';
import { markStale, type Generation } from '../state/generations.js';
import { NOT_SET_UP } from '../state/migrations.js';
import { someoneShows } from '../state/presence.js';
import { addDrift, anyDrift } from '../state/repairs.js';
import { ignoredAs } from '../support/bugs.js';
import { Condition } from '../support/condition.js';
import { Failure, UsageError } from '../support/errors.js';
import { BackgroundWork } from './background-work.js';
import { Beats } from './beats.js';
import { IndexKeeper } from './index-keeper.js';
import { generationsOf, type IndexView } from '../load/index-view.js';
import { LoneFailures } from './lone-failures.js';
import { surveyOf, type Survey } from './observe.js';
import type { RebuildParts, Supervisor } from '../load/parts.js';
import { StoredViews } from '../load/stored-views.js';
import { Passes, type Pass } from './passes.js';
import { Tidier } from './tidy.js';
import type { Drift } from '../state/stored.js';
import { TenantKeepers } from './tenant-keepers.js';

export interface Checked extends IndexView {
  /** The pass could not check it, or it has vectors to get, documents to lose or a sample to compare. */
  pending: boolean;
  /** Its problem, if it has one, may be from before the cure. */
  awaitsTurn: boolean;
}

/**
 * Makes the generations match what is wanted, pass by pass. Each pass starts from the state schema, the catalog and the
 * search server, so it does not matter what woke it or what crashed before it.
 */
export class Reconciler {
  readonly passes = new Passes((pass) => this.pass(pass));
  private readonly stored: StoredViews;
  private readonly keepers = new Map<string, IndexKeeper>();
  private readonly work: BackgroundWork;
  private readonly lone: LoneFailures;
  private readonly tidier: Tidier;
  readonly beats: Beats;
  readonly tenants: TenantKeepers;
  readonly changes = new Condition();
  /** Each index as its last whole pass left it. */
  readonly checked = new Map<string, Checked>();

  constructor(private readonly parts: RebuildParts) {
    this.work = new BackgroundWork(parts, (index) => this.supervisorOf(index));
    this.stored = new StoredViews(parts.control);
    this.lone = new LoneFailures(parts.ownership.search, () => this.followed);
    this.tidier = new Tidier(parts);
    this.tenants = new TenantKeepers(parts, (index) => ({
      view: () => this.view(index),
      reconcile: (tenants) => this.passes.make([index], tenants),
      onChange: () => this.changes.notify(),
    }));
    this.beats = new Beats(parts, () =>
      this.followed.filter(({ index }) => this.keepers.get(index)?.state !== 'unseen'),
    );
  }

  get views(): IndexView[] {
    return [...this.keepers.values()].map(({ view }) => view);
  }

  get followed(): Generation[] {
    return this.stored.generations.filter(
      ({ phase, frozen, index }) => phase !== 'retired' && !frozen && this.keepers.has(index),
    );
  }

  /** Those that are searched and only lose documents. One whose successor is about to take the alias must not get ahead of it. */
  private get frozen(): Generation[] {
    return this.stored.generations.filter(
      ({ phase, frozen, swapping, index }) =>
        phase === 'live' && frozen && !swapping && this.keepers.get(index)?.isOurs,
    );
  }

  /** Whether the last pass compared the generations of these indexes with the catalog. */
  hasReadCatalog(indexes: string[]): boolean {
    return indexes.every((index) => this.keepers.get(index)?.hasReadCatalog);
  }

  view(index: string): IndexView {
    const keeper = this.keepers.get(index);
    if (!keeper) throw new Failure(`Index "${index}" is no longer followed.`);
    return keeper.view;
  }

  async invalidate(generation: Generation, reason: string, { frozen = false } = {}): Promise<void> {
    if (generation.plan.tenant !== undefined) {
      this.suspect(generation);
      return this.drifted(generation, anyDrift(reason));
    }
    await markStale(this.parts.control, generation.id, reason, { frozen });
    this.passes.make([generation.index]).catch(ignoredAs('a pass is made each second'));
  }

  async drifted(generation: Generation, drift: Drift): Promise<void> {
    const { tenant } = generation.plan;
    // Without a keeper, its generation is over.
    if (tenant !== undefined)
      return this.tenants.has(generation) ? this.tenants.of(generation).drift(tenant, drift) : undefined;
    await addDrift(this.parts.control, generation.id, drift);
    this.passes.make([generation.index]).catch(ignoredAs('a pass is made each second'));
  }

  suspect(part: Generation): void {
    this.parts.catalog.suspect(part);
  }

  private supervisorOf(index: string): Supervisor {
    return {
      view: (name) => this.view(name),
      reconcile: () => this.passes.make([index]),
      exclusively: (step) => this.passes.exclusively(index, step),
      tenantsOf: (generation) => this.tenants.of(generation),
      invalidate: (...what) => this.invalidate(...what),
    };
  }

  /** Gives the indexes that are left with a generation to start. */
  private async pass({ indexes, tenants, isPaced, mayStart }: Pass): Promise<string[]> {
    const { following, health, signal } = this.parts;
    signal.throwIfAborted();
    const keepers = await this.load(indexes);
    health.unfile(this.views.filter(({ record }) => record.fileless).map(({ record }) => record.name));
    const hasLooked = await this.noticeDdl(keepers, { isAll: !indexes, isPaced, tenants });
    const survey = await surveyOf(
      this.parts,
      keepers.map(({ view }) => view),
    );
    for (const keeper of keepers) await keeper.pass(survey, () => hasLooked && mayStart());

    await this.load(indexes);
    following.follow(this.followed, this.frozen);
    const passed = keepers.filter((keeper) => this.keepers.get(keeper.index) === keeper);
    this.tenants.keepOnly(this.views.flatMap(generationsOf));
    for (const keeper of passed) await this.keepTenants(keeper, survey);
    this.work.match([...this.followed, ...this.frozen].filter((one) => !one.tenants || this.tenants.has(one)));
    for (const keeper of passed) await this.tendTo(keeper, survey);
    this.beats.keep().catch(ignoredAs('the next writes bring the next beat'));

    const { views } = this;
    const broken = views.filter(({ record }) => record.problem).map(({ record }) => record.name);
    health.setAside(broken.length < views.length ? broken : []);
    for (const keeper of passed) this.checked.set(keeper.index, this.check(keeper, survey));
    this.changes.notify();
    return passed.filter(({ awaitsTurn }) => awaitsTurn).map(({ index }) => index);
  }

  /** Its trouble is shown and not thrown, so that it does not end the pass for the others. */
  private async keepTenants({ index, view, state, isOurs }: IndexKeeper, survey: Survey): Promise<void> {
    const { health, signal } = this.parts;
    if (!generationsOf(view).some(({ tenants }) => tenants)) return health.working(`tenants ${index}`);
    try {
      await this.tenants.pass(view, isOurs && state !== 'unseen' ? survey : undefined);
      health.working(`tenants ${index}`);
    } catch (error) {
      signal.throwIfAborted();
      health.waiting(`tenants ${index}`, error, { index });
    }
  }

  private check({ state, letters, view, awaitsTurn }: IndexKeeper, survey: Survey): Checked {
    const { live } = view;
    const hasWork = live !== undefined && (this.work.isSampling(live) || (survey.letters.get(live.id)?.debts ?? 0) > 0);
    return { ...view, awaitsTurn, pending: state === 'unseen' || letters.removes || !!letters.failing || hasWork };
  }

  /** Has its letters tried again, and clears away what dead commands and earlier generations have left. */
  private async tendTo(keeper: IndexKeeper, { letters, standings }: Survey): Promise<void> {
    const { control, following } = this.parts;
    const { index, state, physicals, view } = keeper;
    for (const generation of generationsOf(view).filter(({ frozen }) => !frozen)) {
      const removes = generation.phase === 'live' && keeper.letters.removes;
      if (removes || letters.get(generation.id)?.due) following.letterRetries.start(generation, { removes });
    }
    const generations = this.stored.generationsOf(index);
    const standing = standings.get(index);
    const ended = generations.filter(({ phase }) => phase === 'retired');
    if (state !== 'unseen')
      await this.tidier.tidy(index, standing?.kind === 'held' ? standing.claim : undefined, ended, physicals);
    // A command that has died may have had a write on its way.
    for (const { id, commands } of generations) {
      for (const command of commands)
        if (!(await someoneShows(control, command))) await dischargeCommand(control, id, command, { ended: false });
    }
  }

  /** Gives the keepers of these indexes, or of all. */
  private async load(indexes?: string[]): Promise<IndexKeeper[]> {
    await this.stored.refresh(indexes);
    const views = new Map(this.stored.views.map((view) => [view.record.name, view]));
    // Else a wait would succeed with nothing followed.
    if (views.size === 0) throw new UsageError(`The state schema is empty, as after a TRUNCATE. ${NOT_SET_UP}`);
    for (const name of this.keepers.keys()) {
      if (views.has(name)) continue;
      this.keepers.delete(name);
      this.checked.delete(name);
      for (const topic of ['index', 'start', 'letters', 'tenants', 'vacant'])
        this.parts.health.working(`${topic} ${name}`);
    }
    for (const [name, view] of views) {
      const keeper = this.keepers.get(name) ?? new IndexKeeper(this.parts, this.lone, this.stored, view);
      keeper.update(view);
      this.keepers.set(name, keeper);
    }
    return [...this.keepers.values()].filter(({ index }) => indexes?.includes(index) ?? true);
  }

  /** Tells whether it has looked. */
  private async noticeDdl(keepers: IndexKeeper[], look: Look): Promise<boolean> {
    const definitions = keepers.flatMap(({ view }) => [view.record, ...generationsOf(view)]);
    const moved = await this.parts.catalog.refresh(
      definitions.map(({ definition }) => definition),
      look,
    );
    for (const index of moved ?? []) this.keepers.get(index)?.resetAttempts();
    return moved !== undefined;
  }
}
