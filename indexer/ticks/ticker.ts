import type { Feedback } from '../capture/router.js';
import type { Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { readTicks, recordTicks, type Span, type TickRecord } from '../state/ticks.js';
import { Outage } from '../support/errors.js';
import { fieldsOf, log } from '../support/log.js';
import { retrier } from '../support/retry.js';
import { coalesced } from '../support/serial.js';
import { abortable, childController, sleep } from '../support/time.js';
import { CrossedRows, type CrossingParts } from './crossed-rows.js';
import { passesMultiple, readClock, type Reading } from './periods.js';
import { eachPart } from '../dispatch/each-part.js';

export interface TickParts extends CrossingParts {
  control: Store;
  feedback: Feedback;
  /** The term before did not see its last writes end. */
  followsCrash: boolean;
  signal: AbortSignal;
}

/** With the search server's second between refreshes, a search shows a moment within two. */
const LOOK_MS = 500;
/** Looks that have no index to use take a third of one connection at most. */
const REST_FACTOR = 2;
/** So many ticks may be under way, so that a large one holds up no later moment. */
const MOST_OPEN_TICKS = 4;
/** A look reads more as its span grows, if filters keep it quiet. A slow one with a span this long gets a tick anyway. */
const [SLOW_LOOK_MS, LONG_SPAN_MICROS] = [250, 60e6];
/** How far past its last tick an earlier term's pages may have seen the clock, with no row to make another. */
const UNSEEN_MICROS = 5e6;

function hull(spans: Span[]): Span {
  return { from: Math.min(...spans.map(({ from }) => from)), to: Math.max(...spans.map(({ to }) => to)) };
}

interface Progress extends Pick<TickRecord, 'tickedAt'> {
  /** What no tick has taken up yet. It grows while the clock is quiet. */
  untaken: Span;
  recomputed: Reading;
  /** An earlier term's write may still land on a document that is found equal. */
  writesBlindly: boolean;
}

/** Lets time into one generation. */
export class Ticker {
  private readonly ending: AbortController;
  private progress?: Progress;
  private readonly open = new Map<Span, Promise<void>>();
  private recomputing?: Promise<void>;
  /** The last look, with this process's own clock then. */
  private seen?: { at: number; ownMs: number };
  private readonly look = coalesced(() => this.retrying('clock', () => this.lookOnce()));

  constructor(
    private readonly parts: TickParts,
    /** As of the last pass. */
    public generation: Generation,
  ) {
    this.ending = childController(parts.signal);
    this.keepLooking().catch((error: unknown) => this.stopFor(error));
  }

  /** Resolves when every moment before the call is written, or with false if this has stopped. */
  async cover({ withRecompute }: { withRecompute: boolean }): Promise<boolean> {
    const { signal } = this.ending;
    const work = async (): Promise<void> => {
      const now = await this.look();
      await Promise.all(this.open.values());
      if (!withRecompute || !this.isDue(now)) return;
      // The one under way may be for an earlier multiple.
      await this.recomputing;
      if (!this.isDue(now) || (this.progress?.recomputed.at ?? 0) >= now.at) return;
      await this.look();
      await this.recomputing;
    };
    await abortable(work(), signal).catch((error: unknown) => this.stopFor(error));
    this.parts.signal.throwIfAborted();
    return !signal.aborted;
  }

  stop(): void {
    this.ending.abort();
    this.parts.health.working(`comparison ${this.generation.id}`);
  }

  private async keepLooking(): Promise<void> {
    for (;;) {
      await this.look();
      const spentMs = performance.now() - (this.seen?.ownMs ?? 0);
      await sleep(Math.max(LOOK_MS, REST_FACTOR * spentMs), this.ending.signal);
    }
  }

  private inEachPart(work: (rows: CrossedRows) => Promise<void>): Promise<void> {
    const { parts, generation, ending } = this;
    return eachPart(parts.feedback, generation, 1, (part) => {
      ending.signal.throwIfAborted();
      return work(new CrossedRows(parts, part, ending.signal));
    });
  }

  private async exist(span: Span): Promise<boolean | 'unknown'> {
    let found: boolean | 'unknown' = false;
    await this.inEachPart(async (rows) => void (found ||= await rows.exist(span)));
    return found;
  }

  private async readProgress(): Promise<Progress> {
    const { control, pool, followsCrash } = this.parts;
    const { id, plan } = this.generation;
    const record = await readTicks(control, id);
    if (!record) throw new Outage('postgres', `Generation ${id} is not in the state schema.`);
    const { tickedAt, unticked, recomputedAt } = record;
    const recomputed = await readClock(pool.under({ timeZone: plan.timeZone }), recomputedAt);
    return { tickedAt, untaken: unticked, recomputed, writesBlindly: followsCrash && unticked.from < unticked.to };
  }

  private async lookOnce(): Promise<Reading> {
    const progress = (this.progress ??= await this.readProgress());
    while (this.open.size >= MOST_OPEN_TICKS) await Promise.race(this.open.values());
    const now = await readClock(this.parts.pool.under({ timeZone: this.generation.plan.timeZone }));
    const [before, ownMs] = [this.seen, performance.now()];
    this.seen = { at: now.at, ownMs };
    // A clock that has gone back is a span too, up to the latest time that a page may have seen.
    if (now.at < (before?.at ?? progress.tickedAt)) {
      const latest = before ? before.at + Math.ceil(1000 * (ownMs - before.ownMs)) : progress.tickedAt + UNSEEN_MICROS;
      progress.untaken = hull([progress.untaken, { from: now.at, to: latest }]);
    }
    const span = hull([progress.untaken, { from: now.at, to: now.at }]);
    const exist = await this.exist(span);
    const isSlow = performance.now() - ownMs > SLOW_LOOK_MS && span.to - span.from > LONG_SPAN_MICROS;
    const recomputes = !this.recomputing && this.isDue(now);
    this.warnOf(exist);
    // With nothing found, the span keeps its start: a row that is committed now may have crossed in it.
    if (exist || isSlow || recomputes || now.at < progress.tickedAt) await this.tick(progress, span, now);
    if (recomputes) this.recompute(progress, now);
    // It compares every document, so it counts for the rest after this look.
    if (exist === 'unknown') await Promise.all(this.open.values());
    return now;
  }

  /** Resolves once the tick is committed. Its rows are searched after that, so a row that it misses has a page that sees it. */
  private async tick(progress: Progress, span: Span, { at }: Reading): Promise<void> {
    log.debug({ ...fieldsOf(this.generation), ...span }, 'Making a tick.');
    const compares = !progress.writesBlindly;
    Object.assign(progress, { tickedAt: at, untaken: { from: at, to: at }, writesBlindly: false });
    const committed = this.retrying(`tick ${at}`, () => this.record(progress, span));
    const finish = async (): Promise<void> => {
      await committed;
      await this.retrying(`tick ${at}`, () => this.inEachPart((rows) => rows.write(span, compares)));
      this.open.delete(span);
      await this.retrying(`tick ${at}`, () => this.record(progress));
    };
    this.open.set(span, this.watched(finish()));
    await committed;
  }

  private recompute(progress: Progress, now: Reading): void {
    const finish = async (): Promise<void> => {
      await this.retrying('recompute', () => this.inEachPart((rows) => rows.writeAll('all')));
      progress.recomputed = now;
      await this.retrying('recompute', () => this.record(progress));
      this.recomputing = undefined;
    };
    this.recomputing = this.watched(finish());
  }

  private record({ tickedAt, untaken, recomputed }: Progress, beginning = untaken): Promise<void> {
    const unticked = hull([untaken, beginning, ...this.open.keys()]);
    return recordTicks(this.parts.control, this.generation.id, { tickedAt, unticked, recomputedAt: recomputed.at });
  }

  private isDue(now: Reading): boolean {
    const { recompute } = this.generation.definition;
    return !!recompute && !!this.progress && passesMultiple(this.progress.recomputed, now, recompute);
  }

  private warnOf(exist: boolean | 'unknown'): void {
    const { id, index } = this.generation;
    if (exist !== 'unknown') return this.parts.health.working(`comparison ${id}`);
    this.parts.health.warn(
      `comparison ${id}`,
      `Index "${index}": a value that is compared with the clock fails on some row, so every document is compared again and again. ` +
        `Mend the row, or guard the value with CASE. "aftercommit preview ${index} --follows" shows the values.`,
      fieldsOf(this.generation),
    );
  }

  private retrying<T>(topic: string, work: () => Promise<T>): Promise<T> {
    return retrier(this.parts.health, topic, this.generation, this.ending.signal)(work);
  }

  private watched(work: Promise<void>): Promise<void> {
    work.catch((error: unknown) => this.stopFor(error));
    return work;
  }

  private stopFor(error: unknown): void {
    if (this.ending.signal.aborted) return;
    this.stop();
    this.parts.feedback.failed(this.generation, error);
  }
}
