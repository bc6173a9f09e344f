// This folder keeps each index on a generation that is right: notices when one is not, and repairs or replaces it.
import type { Standing } from '../ownership/standing.js';
import { findIndexes } from '../search/indexes.js';
import { markStale, readGenerations, type Generation } from '../state/generations.js';
import { readIndexes } from '../state/indexes.js';
import { NOT_SET_UP } from '../state/migrations.js';
import { addDrift, type Drift } from '../state/repairs.js';
import { ignoredAs } from '../support/bugs.js';
import { unique } from '../support/collections.js';
import { Condition } from '../support/condition.js';
import { Failure, UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { coalesced, Serial } from '../support/serial.js';
import { BackgroundWork } from './background-work.js';
import { Beats } from './beats.js';
import { IndexKeeper } from './index-keeper.js';
import { generationsOf, viewOf, type IndexView } from './index-view.js';
import { LoneFailures } from './lone-failures.js';
import type { Survey } from './observe.js';
import type { RebuildParts, Supervisor } from './parts.js';
import { Tidier } from './tidy.js';

/**
 * Makes the generations match what is wanted, pass by pass. Each pass starts from the state schema, the catalog and the
 * search server, so it does not matter what woke it or what crashed before it.
 */
export class Reconciler implements Supervisor {
  private readonly serial = new Serial();
  private readonly keepers = new Map<string, IndexKeeper>();
  private readonly work: BackgroundWork;
  private readonly lone: LoneFailures;
  private readonly tidier: Tidier;
  readonly beats: Beats;
  private generations: Generation[] = [];
  readonly changes = new Condition();
  /** The indexes as the last whole pass left them, unless it failed to check one that is not known to be broken. */
  checked?: IndexView[];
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
    return this.serial.run(async () => {
      await this.pass();
      await step();
      await this.pass();
    });
  }

  private async pass(): Promise<void> {
    const { following, health, signal } = this.parts;
    signal.throwIfAborted();
    await this.load();
    await this.noticeDdl();
    const survey = await this.survey();
    for (const keeper of this.keepers.values()) await keeper.pass(survey);

    await this.load();
    following.follow(this.followed);
    this.work.match(this.followed);
    await this.tidy(survey);
    this.beats.keep().catch(ignoredAs('the next writes bring the next beat'));

    const { views } = this;
    const broken = views.filter(({ record }) => record.problem).map(({ record }) => record.name);
    const unknown = [...this.keepers].some(([name, { state }]) => state === 'unseen' && !broken.includes(name));
    health.setAside(broken.length < views.length ? broken : []);
    this.checked = unknown ? undefined : views;
    this.changes.notify();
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
      for (const topic of ['index', 'start']) health.working(`${topic} ${name}`);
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

  private get names(): string[] {
    return unique([...this.keepers.keys(), ...this.generations.map(({ index }) => index)]);
  }

  private async survey(): Promise<Survey> {
    const { ownership } = this.parts;
    const askSingly = ignoredAs('each index is then asked for by itself, which shows whose fault it is');
    const [standings, found = []] = await Promise.all([
      ownership.claimed(this.names).catch(askSingly),
      findIndexes(ownership.search, ...this.generations.map(({ physical }) => physical)).catch(askSingly),
    ]);
    return { standings: standings ?? new Map<string, Standing>(), found: new Map(found.map((one) => [one.name, one])) };
  }

  /** The live index of a mapping that is gone stays where it is. */
  private async tidy({ standings }: Survey): Promise<void> {
    for (const index of this.names) {
      const keeper = this.keepers.get(index);
      if (keeper?.state === 'unseen') continue;
      const ended = this.generations.filter((one) => one.index === index && (!keeper || one.phase === 'retired'));
      const left = ended.filter(({ phase }) => phase === 'live').map(({ physical }) => physical);
      if (left.length > 0) log.info({ index }, `Index "${index}" is no longer followed, and is left in place.`);
      const standing = standings.get(index);
      await this.tidier.tidy(
        index,
        standing?.kind === 'held' ? standing.claim : undefined,
        ended,
        keeper?.physicals ?? left,
      );
    }
  }
}
