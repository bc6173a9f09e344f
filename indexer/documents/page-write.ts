import { trackOf } from '../mapping/plan/shape.js';
import { sqlState } from '../postgres/errors.js';
import { plainRejection, Refusal, SearchOutage, UnclearOutage, type Rejection } from '../search/errors.js';
import {
  BulkLines,
  TYPICAL_ACTION_BYTES,
  type Destination,
  type Delivery,
  type Write,
  type Span,
} from '../search/server.js';
import type { Letter } from '../state/dead-letters.js';
import type { Outage } from '../support/errors.js';
import { fieldsOf } from '../support/log.js';
import type { Candidate } from './compare.js';
import type { GenerationReader } from './generation-reader.js';
import type { Job } from './job.js';
import { type Keep, type Page } from './read-page.js';
import { SEVERAL_ROWS, TooManyDocuments, whyNotShaped } from './reasons.js';
import { addRouting, settledIdsOf, type Target } from './targets.js';

/** A built page is not sent after this, which is well inside the time for which a delete is remembered. */
const PAGE_DEADLINE_MS = 20_000;
/** A write that took longer is checked for having undone a delete, whatever `gc_deletes` is. */
const LATE_WRITE_MS = 1000;
/** A page that took longer to shape is checked before it is sent, which starts its time anew. */
const SLOW_PAGE_MS = 5000;
/** Room for a page that is larger than the last. */
const HEADROOM = 1.1;

/** One page, from its statement to the outcome of each write. A target that gets no outcome is to be built again. */
export class PageWrite {
  /** Ids that need no write: they have no document, and no copy to remove. */
  readonly needless: string[] = [];
  /** Ids whose stored documents were found to be right, with their versions. */
  readonly equal = new Map<string, string | undefined>();
  readonly compared = new Set<string>();
  /** By id. */
  readonly done = new Map<string, 'indexed' | 'deleted'>();
  /** By id, the higher version that the index has. */
  readonly superseded = new Map<string, bigint>();
  /** By id. */
  readonly rejected = new Map<string, Rejection>();
  /** Why some writes were not made. Those that were answered before it stand. */
  outage?: Outage;
  /** Whether a request was sent that may yet be applied. */
  unanswered = false;
  private readonly keyCount: number;
  private deadline = performance.now() + PAGE_DEADLINE_MS;

  private constructor(
    private readonly reader: GenerationReader,
    private readonly job: Job,
    /** Its keys, until they are replaced by their documents where ids are listed. */
    public targets: Target[],
    readonly page: Page<Span>,
    private readonly lines: BulkLines,
    /** When its documents were last known to exist. */
    private seenAt: number,
  ) {
    this.keyCount = targets.length;
    if (job.patient) this.outage = page.outage;
  }

  static async build(reader: GenerationReader, targets: Target[], job: Job, room: number): Promise<PageWrite> {
    const started = performance.now();

    const pages = reader.pagesFor(job);
    const expected = pages.expectedBytes(targets.length) + targets.length * TYPICAL_ACTION_BYTES;
    const lines = new BulkLines(Math.ceil(HEADROOM * expected));
    const keys = targets.map(({ key }) => key);
    const keep: Keep<Span> = (json, id, routing, version) => lines.index(id, routing, version, json);
    const page = await pages.read(keys, keep, room, settledIdsOf(targets));
    return new PageWrite(reader, job, targets, page, lines, started);
  }

  /** Spares what the index already has. A dead letter or a debt is settled by a write. */
  async compare(letters: Letter[]): Promise<void> {
    const [{ compare }, { beat }] = [this.job, this.page];
    if (!compare || beat === undefined) return;
    const lettered = new Set(letters.map(({ id }) => id));
    const candidates: Candidate[] = [];
    for (const target of this.targets) {
      const { content = 'hidden', routing, lacks } = this.page.documents.get(target.id) ?? {};
      if (
        lacks ||
        lettered.has(target.id) ||
        target.mustBeWritten ||
        (typeof content === 'string' && content !== 'hidden')
      )
        continue;
      if (routing !== undefined) addRouting(target, routing);
      const { id, routings } = target;
      if (routings.length > 0)
        candidates.push({ id, routings, routing, document: content === 'hidden' ? undefined : content });
    }
    if (candidates.length <= (typeof compare === 'object' ? compare.blind : 0)) return;
    const found = await this.reader.comparer
      .compare(candidates, this.lines, { probes: compare !== 'all', beat })
      .catch((error: unknown) => {
        // Writing is always safe, and shows best what is wrong. But a server that gives no answer would be waited for twice.
        if (!(error instanceof Refusal || (error instanceof SearchOutage && error.status))) throw error;
      });
    for (const [id, version] of found?.equal ?? []) this.equal.set(id, version);
    for (const id of found?.compared ?? []) this.compared.add(id);
  }

  /** `letters` are those that the page's ids already have. */
  async send(search: Destination, letters: Letter[]): Promise<void> {
    const { id: job, requestBytes, suspicion } = this.job;
    const isolate = suspicion !== undefined;
    const failedAlone = letters.filter(({ failsAlone }) => failsAlone).map(({ id }) => id);
    const blamed = [...(suspicion?.blamed ?? []), ...failedAlone];
    const { lines } = this;
    const { physical, plan } = this.reader.generation;
    if (trackOf(plan) && performance.now() - this.seenAt > SLOW_PAGE_MS) await this.deferWhatHasGone();
    const deadline = this.deadline;
    const fields = { ...fieldsOf(this.reader.generation), job };
    const report: Delivery['report'] = ({ id }, outcome) => {
      if (outcome.result === 'postponed') this.outage = outcome.outage;
      else if (outcome.result === 'rejected') this.rejected.set(id, outcome);
      else if (outcome.result === 'superseded') this.superseded.set(id, outcome.storedVersion);
      else this.done.set(id, outcome.result);
    };
    try {
      await search.write(
        {
          physical,
          epoch: this.page.epoch,
          pipeline: plan.pipeline,
          lines,
          requestBytes,
          isolate,
          othersPass: isolate && !suspicion.isControl,
          blamed,
          deadline,
          fields,
          report,
        },
        this.writes(),
      );
    } catch (error) {
      if (!(error instanceof SearchOutage)) throw error;
      this.outage = error;
      // A gateway's error says as little about the write as no answer does.
      this.unanswered = error.status === undefined || error.status >= 500;
      // It may have timed out for its size.
      if (this.unanswered && !(isolate && error instanceof UnclearOutage))
        this.reader.pagesFor(this.job).size = Math.ceil(this.keyCount / 2);
    }
    lines.recycle();
    if (performance.now() - this.seenAt > LATE_WRITE_MS) await this.keepUndoneDeletes();
  }

  private writes(): Write[] {
    return this.targets.map((target) => this.writeOf(target)).filter((write) => write !== undefined);
  }

  private writeOf(target: Target): Write | undefined {
    const { id } = target;
    const built = this.page.documents.get(id);
    if (built?.content === 'deferred' || (built?.lacks === 'owed' && this.job.patient) || this.equal.has(id))
      return undefined;
    // Also a root that was only found may have had a document, which no change of its own will delete.
    if (built) addRouting(target, built.routing);
    if (built?.content === 'ambiguous') return this.reject(id, plainRejection(SEVERAL_ROWS));
    if (built?.content === 'rejected') return this.reject(id, whyNotShaped(built.reason));
    if (built?.content === 'too large') {
      const limit = `the ${this.reader.maxDocumentBytes} bytes of AFTERCOMMIT_MAX_REQUEST_BYTES`;
      return this.reject(id, plainRejection(`too large: over ${limit}`));
    }
    const document = built?.content === 'hidden' ? undefined : built?.content;
    const deletes = this.deletes(target, document && built?.routing);
    if (document || deletes.length > 0) return { id, deletes, document };
    this.needless.push(id);
    return undefined;
  }

  private reject(id: string, rejection: Rejection): undefined {
    this.rejected.set(id, rejection);
  }

  /** Removes the copies of an id, apart from the one that is `kept` under that routing. */
  private deletes({ id, routings }: Target, kept: string | undefined): readonly Span[] {
    const left = routings.filter((routing) => routing !== kept);
    return left.map((routing) => this.lines.delete(id, routing, this.page.version));
  }

  /** A late write may have landed after the tombstone of a newer delete expired. Such ids are not done. */
  private async keepUndoneDeletes(): Promise<void> {
    const written = this.targets.filter(({ id }) => this.done.get(id) === 'indexed');
    for (const id of await this.goneAmong(written)) this.done.delete(id);
  }

  /** Building a slow page again would starve on a row that keeps changing. Its version keeps it behind any newer write. */
  private async deferWhatHasGone(): Promise<void> {
    const { documents } = this.page;
    this.seenAt = performance.now();
    const gone = await this.goneAmong(this.targets.filter(({ id }) => typeof documents.get(id)?.content === 'object'));
    for (const id of gone) Object.assign(documents.get(id) ?? {}, { content: 'deferred' });
    this.deadline = performance.now() + PAGE_DEADLINE_MS;
  }

  private async goneAmong(targets: Target[]): Promise<string[]> {
    if (targets.length === 0) return [];
    const there = await this.reader.stillThere(this.page, targets).catch((error: unknown) => {
      // They are built again, which shows whose fault it is.
      if (!sqlState(error) && !(error instanceof TooManyDocuments)) throw error;
    });
    return targets.map(({ id }) => id).filter((id) => !there?.has(id));
  }
}
