// This folder keeps each index on a generation that is right: notices when one is not, and repairs or replaces it.
import pLimit from 'p-limit';
import type { Standing } from '../continuity/standing.js';
import { countLettersOf } from '../state/dead-letters.js';
import { dischargeCommand } from '../state/doubts.js';
import { markStale, readGenerations, type Generation } from '../state/generations.js';
import { readIndexes } from '../state/indexes.js';
import { NOT_SET_UP } from '../state/migrations.js';
import { someoneShows } from '../state/presence.js';
import { addDrift } from '../state/repairs.js';
import { ignoredAs } from '../support/bugs.js';
import { Condition } from '../support/condition.js';
import { Failure, UsageError } from '../support/errors.js';
import { coalesced } from '../support/serial.js';
import { BackgroundWork } from './background-work.js';
import { Beats } from './beats.js';
import { IndexKeeper } from './index-keeper.js';
import { generationsOf, viewOf, type IndexView } from '../load/index-view.js';
import { LoneFailures } from './lone-failures.js';
import type { Survey } from './observe.js';
import type { RebuildParts, Supervisor } from '../load/parts.js';
import { Tidier } from './tidy.js';
import type { Drift } from '../state/stored.js';

export interface Checked extends IndexView {
  /** The pass could not check it, or it has vectors to get, documents to lose or a sample to compare. */
  pending: boolean;
}

/**
 * Makes the generations match what is wanted, pass by pass. Each pass starts from the state schema, the catalog and the
 * search server, so it does not matter what woke it or what crashed before it.
 */
export class Reconciler implements Supervisor {
  private readonly serial = pLimit(1);
  private readonly keepers = new Map<string, IndexKeeper>();
  private readonly work: BackgroundWork;
  private readonly lone: LoneFailures;
  private readonly tidier: Tidier;
  readonly beats: Beats;
  private generations: Generation[] = [];
  readonly changes = new Condition();
  /** The indexes as the last whole pass left them. */
  checked?: Checked[];
  /** Resolves after a pass that began after the call. */
  readonly reconcile = coalesced(() => this.pass(), this.serial);

  constructor(private readonly parts: RebuildParts) {
    this.work = new BackgroundWork(parts, this);
    this.lone = new LoneFailures(parts.ownership.search, () => this.followed);
    this.tidier = new Tidier(parts);
    this.beats = new Beats(parts, () =>
      this.followed.filter(({ index }) => this.keepers.get(index)?.state !== 'unseen'),
    );
  }

  get views(): IndexView[] {
    return [...this.keepers.values()].map(({ view }) => view);
  }

  get followed(): Generation[] {
    return this.generations.filter(
      ({ phase, frozen, index }) => phase !== 'retired' && !frozen && this.keepers.has(index),
    );
  }

  /** Those that are searched and only lose documents. One whose successor is about to take the alias must not get ahead of it. */
  private get frozen(): Generation[] {
    return this.generations.filter(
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
    await markStale(this.parts.control, generation.id, reason, { frozen });
    this.reconcile().catch(ignoredAs('a pass is made each second'));
  }

  async drifted(generation: Generation, drift: Drift): Promise<void> {
    await addDrift(this.parts.control, generation.id, drift);
    this.reconcile().catch(ignoredAs('a pass is made each second'));
  }

  exclusively(step: () => Promise<void>): Promise<void> {
    return this.serial(async () => {
      await this.pass();
      await step();
      await this.pass();
    });
  }

  private async pass(): Promise<void> {
    const { following, health, signal } = this.parts;
    signal.throwIfAborted();
    await this.load();
    health.unfile(this.views.filter(({ record }) => record.fileless).map(({ record }) => record.name));
    await this.noticeDdl();
    const survey = await this.survey();
    for (const keeper of this.keepers.values()) await keeper.pass(survey);

    await this.load();
    following.follow(this.followed, this.frozen);
    this.work.match([...this.followed, ...this.frozen]);
    this.retryLetters(survey);
    await this.tidy(survey);
    await this.noticeDeadCommands();
    this.beats.keep().catch(ignoredAs('the next writes bring the next beat'));

    const { views } = this;
    const broken = views.filter(({ record }) => record.problem).map(({ record }) => record.name);
    health.setAside(broken.length < views.length ? broken : []);
    this.checked = [...this.keepers.values()].map((keeper) => ({
      ...keeper.view,
      pending: this.isPending(keeper, survey),
    }));
    this.changes.notify();
  }

  private isPending({ state, letters, view: { live } }: IndexKeeper, survey: Survey): boolean {
    if (state === 'unseen' || letters.removes || letters.failing) return true;
    return live !== undefined && (this.work.isSampling(live) || (survey.letters.get(live.id)?.debts ?? 0) > 0);
  }

  private retryLetters({ letters }: Survey): void {
    for (const generation of this.followed) {
      const removes = generation.phase === 'live' && this.keepers.get(generation.index)?.letters.removes === true;
      if (removes || letters.get(generation.id)?.due) this.parts.following.letterRetries.start(generation, { removes });
    }
  }

  /** A command that has died may have had a write on its way. */
  private async noticeDeadCommands(): Promise<void> {
    const { control } = this.parts;
    for (const { id, commands } of this.generations) {
      for (const command of commands)
        if (!(await someoneShows(control, command))) await dischargeCommand(control, id, command, { ended: false });
    }
  }

  private async load(): Promise<void> {
    const { control, health } = this.parts;
    const records = await readIndexes(control);
    // Else a wait would succeed with nothing followed.
    if (records.length === 0) throw new UsageError(`The state schema is empty, as after a TRUNCATE. ${NOT_SET_UP}`);
    this.generations = await readGenerations(control);
    for (const name of this.keepers.keys()) {
      if (records.some((record) => record.name === name)) continue;
      this.keepers.delete(name);
      for (const topic of ['index', 'start', 'letters']) health.working(`${topic} ${name}`);
    }
    for (const record of records) {
      const view = viewOf(record, this.generations);
      const keeper = this.keepers.get(record.name) ?? new IndexKeeper(this.parts, this.lone, view);
      keeper.update(view);
      this.keepers.set(record.name, keeper);
    }
  }

  private async noticeDdl(): Promise<void> {
    const definitions = this.views.flatMap((view) => [view.record, ...generationsOf(view)]);
    if (!(await this.parts.catalog.refresh(definitions.map(({ definition }) => definition)))) return;
    for (const keeper of this.keepers.values()) keeper.resetAttempts();
  }

  private async survey(): Promise<Survey> {
    const { ownership } = this.parts;
    const askSingly = ignoredAs('each index is then asked for by itself, which shows whose fault it is');
    const [letters, standings, found = []] = await Promise.all([
      countLettersOf(this.parts.control),
      ownership.claimed([...this.keepers.keys()]).catch(askSingly),
      ownership.search.findIndexes(...this.generations.map(({ physical }) => physical)).catch(askSingly),
    ]);
    return {
      letters,
      standings: standings ?? new Map<string, Standing>(),
      found: new Map(found.map((one) => [one.name, one])),
    };
  }

  private async tidy({ standings }: Survey): Promise<void> {
    for (const [index, { state, physicals }] of this.keepers) {
      if (state === 'unseen') continue;
      const ended = this.generations.filter((one) => one.index === index && one.phase === 'retired');
      const standing = standings.get(index);
      await this.tidier.tidy(index, standing?.kind === 'held' ? standing.claim : undefined, ended, physicals);
    }
  }
}
