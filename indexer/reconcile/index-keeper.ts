import { CLOSED, Refusal, SearchOutage } from '../search/errors.js';
import { recordProblem } from '../state/indexes.js';
import { describeBug } from '../support/bugs.js';
import { Failure, isBug, messageOf } from '../support/errors.js';
import { log } from '../support/log.js';
import { act } from './act.js';
import { NO_ATTEMPTS } from './attempts.js';
import { decide, isResting, type Observation, type Passing, type Resting } from './decide.js';
import { generationsOf, isServing, type IndexView } from '../load/index-view.js';
import { LetterWatch, type LetterFindings } from './letter-watch.js';
import type { LoneFailures } from './lone-failures.js';
import { CodeWatch } from './missing-code.js';
import { indexesOf, observeCatalog, observeSearch, observeWrites, type Survey } from './observe.js';
import type { RebuildParts } from '../load/parts.js';
import type { StoredViews } from '../load/stored-views.js';

/** Far more than any way through the states takes. */
const MAX_STEPS = 50;

/** Those that create an index on the search server, which takes long. */
function isStart({ state }: Passing, view: IndexView): boolean {
  return state === 'due' || (state === 'unclaimed' && generationsOf(view).length === 0);
}

/** Takes one index through its states: observe, decide, act, until it rests. */
export class IndexKeeper {
  private attempts = NO_ATTEMPTS;
  private unseenSince?: number;
  private readonly code: CodeWatch;
  private readonly letterWatch: LetterWatch;
  /** As of the last pass. */
  letters: LetterFindings = { removes: false };
  /** This database held its claim when that was last read. */
  isOurs = false;
  /** Where the last pass left it. */
  state: Resting['state'] = 'unseen';
  /** Whether the last pass compared its generations with the catalog. */
  hasReadCatalog = false;
  /** It has a generation to start, and the last pass had no time for that. */
  awaitsTurn = false;
  private isNew = true;

  constructor(
    private readonly parts: RebuildParts,
    private readonly lone: LoneFailures,
    private readonly stored: StoredViews,
    public view: IndexView,
  ) {
    this.code = new CodeWatch(parts.transforms);
    this.letterWatch = new LetterWatch(parts);
  }

  get index(): string {
    return this.view.record.name;
  }

  /** The physical indexes that it uses, or is creating. */
  get physicals(): string[] {
    return [...generationsOf(this.view), this.attempts.creation].flatMap((one) => one?.physical ?? []);
  }

  /** Something has changed that may have removed the cause of earlier failures. */
  resetAttempts(): void {
    this.attempts = { ...NO_ATTEMPTS, creation: this.attempts.creation };
  }

  update(view: IndexView): void {
    if (view.record.revision !== this.view.record.revision) this.resetAttempts();
    this.view = view;
  }

  /** Its trouble is shown and not thrown, so that it does not end the pass for the others. */
  async pass(survey: Survey, mayStart: () => boolean): Promise<void> {
    const { health, signal } = this.parts;
    const index = this.view.record.name;
    // With nothing to follow yet, all that it needs can wait for its turn.
    this.awaitsTurn = (this.isNew || this.awaitsTurn) && generationsOf(this.view).length === 0 && !mayStart();
    this.isNew = false;
    if (this.awaitsTurn) return;
    this.hasReadCatalog = false;
    try {
      await this.stepUntilResting(survey, mayStart);
      if (this.awaitsTurn) return;
      const outage = this.state === 'paused' ? this.attempts.outage : undefined;
      if (outage && !isServing(this.view)) throw outage;
      this.unseenSince = undefined;
      health.working(`index ${index}`);
      health.warn(`start ${index}`, outage && `The rebuild of "${index}" waits: ${outage.message}`, { index });
      // Its successor may be the cure, so waits go on. But it is known to be wrong meanwhile.
      const { failing } = this.letters;
      if (failing && this.state === 'building')
        health.waiting(`letters ${index}`, new Failure(`Index "${index}" is being rebuilt: ${failing}`), { index });
      else health.working(`letters ${index}`);
    } catch (error) {
      signal.throwIfAborted();
      health.waiting(`index ${index}`, error, { index });
      await this.rest({ state: 'unseen', problem: (await this.loneProblem(error)) ?? this.view.record.problem });
    }
  }

  private async stepUntilResting(survey: Survey, mayStart: () => boolean): Promise<void> {
    const index = this.view.record.name;
    for (let step = 0; step < MAX_STEPS; step++) {
      const seen = await this.observe(survey);
      const decision = decide(seen);
      // Nothing that the catalog shows is left to record.
      this.hasReadCatalog = !['swapped', 'damaged', 'moved'].includes(decision.state);
      if (isResting(decision)) {
        if (seen.unseen) throw seen.unseen.error;
        const vacancy = `Index "${index}" waits for its first tenant: ${seen.target.problem}`;
        this.parts.health.warn(`vacant ${index}`, decision.state === 'vacant' && vacancy, { index });
        return this.rest(decision);
      }
      if (isStart(decision, seen) && !mayStart()) {
        this.awaitsTurn = true;
        this.state = 'paused';
        return;
      }
      log.debug({ index, state: decision.state }, 'An index takes a step.');
      this.attempts = await act(this.parts, seen, decision);
      await this.reload(survey);
    }
    throw new Error(`Index "${index}" came to no rest in ${MAX_STEPS} steps.`);
  }

  /** What the catalog and the jobs show counts also while the search server cannot be asked. */
  private async observe(survey: Survey): Promise<Observation> {
    const { parts, view, attempts } = this;
    const catalog = await observeCatalog(parts, view);
    const damage = [...catalog.damage, ...(await observeWrites(parts, view, this.lone))];
    const missingCode = await this.code.observe(view);
    const seen = { ...view, ...catalog, damage, missingCode, attempts, now: performance.now() };
    try {
      const found = await observeSearch(parts, view, survey);
      this.isOurs = found.search.standing.kind === 'held';
      const isSound = this.isOurs && !found.damage.some(({ generation }) => !generation.frozen);
      this.letters = isSound ? await this.letterWatch.observe(view, survey.letters) : { removes: false };
      return { ...seen, search: found.search, damage: [...damage, ...found.damage], letters: this.letters };
    } catch (error) {
      return { ...seen, unseen: { error } };
    }
  }

  /** A step may have changed either server. And a claim that is older than its generation's beat would look rewound. */
  private async reload(survey: Survey): Promise<void> {
    const { record } = this.view;
    survey.standings.delete(record.name);
    for (const name of [...this.physicals, ...generationsOf(this.view).flatMap(indexesOf)]) survey.found.delete(name);
    await this.stored.refresh([record.name]);
    this.update(this.stored.viewOf(record));
  }

  private async rest({ state, problem }: Resting): Promise<void> {
    const { record } = this.view;
    const isNews = state !== this.state || !record.problem || state === 'unfit';
    if (state !== this.state) log.debug({ index: record.name, state }, 'An index comes to rest.');
    this.state = state;
    if (state === 'live') this.attempts = NO_ATTEMPTS;
    const awaitsTenants = state === 'vacant' || (state === 'unseen' && !!record.awaitsTenants);
    if (record.problem === problem && !!record.awaitsTenants === awaitsTenants) return;
    await recordProblem(this.parts.control, record, problem, { awaitsTenants });
    // The counts in a problem of dead letters change with each one.
    if (problem && isNews) log.error({ index: record.name }, `Index "${record.name}" is broken: ${problem}`);
  }

  /** Trouble that lasts and is this index's own breaks it, so that waits for the others can end. */
  private async loneProblem(error: unknown): Promise<string | undefined> {
    this.unseenSince ??= performance.now();
    const bug = isBug(error);
    const answered =
      error instanceof Refusal ||
      (error instanceof SearchOutage && (error.status ?? 429) !== 429 && error.type !== CLOSED);
    if (!bug && !answered) return undefined;
    if (!(await this.lone.isLone({ index: this.view.record.name }, { since: this.unseenSince, bug }))) return undefined;
    return bug ? describeBug(error) : messageOf(error);
  }
}
