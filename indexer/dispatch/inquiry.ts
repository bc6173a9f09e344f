import { JOB_KEYS, jobFor, type Job, type JobFailure, type JobResult, type Suspicion } from '../documents/job.js';
import { keyPages } from '../documents/key-pages.js';
import type { Key } from '../mapping/plan/plan.js';
import type { Pool } from '../postgres/pool.js';
import type { Destination } from '../search/server.js';
import { readGeneration, type Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { controlsBefore, type Caution } from '../support/blame.js';
import { ignoredAs } from '../support/bugs.js';

/** A server that is merely busy gets no further requests for so many failures. */
const PLAIN_RETRIES = 2;
/** With the pauses between them, these take about twelve seconds. */
const STRIKES = 5;
const CONTROL_KEYS = 8;

export interface InquiryParts {
  pool: Pool;
  store: Store;
  search: Destination;
  /** Shared, as one job alone may meet only the refusals and another only the passes. */
  caution: Caution;
}

/**
 * Finds out whether a job's unclear failures are an outage or some documents' own. Before each retry it has a control
 * written: the first few documents of the index, which may be written again at any time. A document is blamed when it
 * has failed several times in a row, while each control went as the one before it.
 */
export class Inquiry {
  private failures = 0;
  private strikes = new Map<string, number>();
  private control?: Key[];
  /** What failed of the last control. A bad document among its own fails each time. */
  private controlFailure?: string;
  private hasBlamed = false;

  constructor(
    private readonly parts: InquiryParts,
    private readonly generation: Generation,
    private readonly attempt: (job: Job) => Promise<JobResult>,
  ) {}

  /** What the next attempt is to do about it. */
  async after({ suspects }: JobFailure): Promise<Suspicion | undefined> {
    const before = this.strikes;
    this.strikes = new Map();
    if (suspects) this.failures++;
    if (!suspects || this.failures <= PLAIN_RETRIES) return undefined;
    for (let left = controlsBefore(this.failures); left > 0; left--)
      if (!(await this.othersPass(suspects).catch(ignoredAs('the job meets the same trouble')))) return undefined;
    for (const id of suspects) this.strikes.set(id, (before.get(id) ?? 0) + 1);
    const blamed = suspects.filter((id) => this.strikes.get(id)! >= this.parts.caution.strikes(STRIKES));
    this.hasBlamed ||= blamed.length > 0;
    return { blamed };
  }

  /** All of the job is done. */
  end(): void {
    if (this.failures > 0 && !this.hasBlamed) this.parts.caution.goodWasRefused();
  }

  private async othersPass(suspects: string[]): Promise<boolean> {
    const only = suspects.length === 1 ? suspects[0] : undefined;
    for await (const found of this.candidates()) {
      const { written, failure } = await this.attempt(
        jobFor(this.generation.id, { found, suspicion: { blamed: [], isControl: true } }),
      );
      const onlySuspectFailed = failure?.suspects?.length === 1 && failure.suspects[0] === only;
      if (written === 0 && (!failure || onlySuspectFailed)) continue;
      this.control = found;
      // A failure with a clear cause, such as a new epoch, says nothing of chance.
      if (failure && !failure.suspects) return written > 0;
      const before = this.controlFailure;
      this.controlFailure = JSON.stringify(failure?.suspects?.toSorted() ?? 'none');
      const isSteady = this.controlFailure === (before ?? this.controlFailure);
      if (!isSteady) this.parts.caution.goodWasRefused();
      return written > 0 && isSteady;
    }
    // The index has no other document.
    return (
      only !== undefined &&
      this.parts.search.takesWrites((await readGeneration(this.parts.store, this.generation.id)) ?? this.generation)
    );
  }

  /** Pages grow, as a mapping's `where` may leave most rows without a document. */
  private async *candidates(): AsyncGenerator<Key[]> {
    if (this.control) yield this.control;
    let pages = 0;
    const size = (): number => Math.min(JOB_KEYS, CONTROL_KEYS * 2 ** pages++);
    yield* keyPages(this.parts.pool, this.generation.plan, { size });
  }
}
