import { isRowFault } from '../postgres/errors.js';
import { awaitVisible, currentSnapshot } from '../postgres/snapshot.js';
import { BulkLines, TYPICAL_ACTION_BYTES, type Span } from '../search/bulk-lines.js';
import type { BulkWriter, Delivery, Outcome, Write } from '../search/bulk.js';
import { SearchOutage } from '../search/errors.js';
import { clearLetters, lettersAmong, recordLetters } from '../state/dead-letters.js';
import type { Store } from '../state/store.js';
import { halves } from '../support/collections.js';
import { counters } from '../support/counters.js';
import { messageOf, Outage } from '../support/errors.js';
import { log } from '../support/log.js';
import type { GenerationReader } from './generation-reader.js';
import { JOB_KEYS, type Job, type JobResult, type Links } from './job.js';
import { asText, type Page } from './read-page.js';
import { addRouting, Targets, type Target } from './targets.js';

/** A built page is not sent after this, which is well inside the 60 s that a delete's tombstone lasts. */
const PAGE_DEADLINE_MS = 20_000;
/** A write that took longer is checked for having undone a delete, whatever `gc_deletes` is. */
const LATE_WRITE_MS = 1000;
/** Room for a page that is larger than the last. */
const HEADROOM = 1.1;

export interface JobTools {
  store: Store;
  bulk: BulkWriter;
  maxDocumentBytes: number;
}

/** One attempt at a job: root keys, documents, bulk requests, dead letters. */
export class JobRun {
  private readonly targets: Targets;
  private readonly links: Links[];
  private readonly result: JobResult = { written: 0, fanOuts: [] };
  private unanswered = false;

  constructor(
    private readonly tools: JobTools,
    private readonly reader: GenerationReader,
    private readonly job: Job,
  ) {
    this.targets = Targets.of(job);
    this.links = [...job.links];
  }

  async run(): Promise<JobResult> {
    try {
      await this.findRoots();
      while (this.targets.size > 0) await this.settle(this.targets.first(Math.min(JOB_KEYS, this.reader.pages.size)));
    } catch (error) {
      this.result.failure = {
        server: error instanceof Outage ? error.server : undefined,
        status: error instanceof SearchOutage ? error.status : undefined,
        message: messageOf(error),
        unanswered: this.unanswered,
        rest: { ...this.job, ...this.targets.asJob(), links: this.links },
      };
    }
    return this.result;
  }

  private async findRoots(): Promise<void> {
    if (this.links.length > 0) await awaitVisible(this.tools.store.db, this.job.xids);
    for (let links; (links = this.links[0]); this.links.shift()) {
      const roots = await this.reader.roots(links);
      if (!roots) this.result.fanOuts.push(links);
      for (const key of roots ?? []) this.targets.add(key);
    }
  }

  /** Builds and writes one page. Whatever is still in `targets` afterwards is built again. */
  private async settle(targets: Target[]): Promise<void> {
    const { store } = this.tools;
    const started = performance.now();
    const { pages } = this.reader;
    const lines = new BulkLines(Math.ceil(HEADROOM * targets.length * (pages.documentBytes + TYPICAL_ACTION_BYTES)));
    let page: Page<Span>;
    try {
      page = await pages.read(
        targets.map(({ key }) => key),
        (json, id, routing, version) => lines.index(id, routing, version, json),
      );
    } catch (error) {
      if (!isRowFault(error)) throw error;
      await awaitVisible(store.db, this.job.xids);
      if (targets.length > 1) for (const half of halves(targets)) await this.settle(half);
      else
        await this.reject(
          new Map(targets.map((target) => [target, messageOf(error)])),
          (await currentSnapshot(store.db)).version,
        );
      return;
    }
    if (page.snapshot.seesAll(this.job.xids)) await this.write(targets, page, lines, started);
    else await awaitVisible(store.db, this.job.xids);
  }

  private async write(targets: Target[], page: Page<Span>, lines: BulkLines, started: number): Promise<void> {
    const { store, maxDocumentBytes } = this.tools;
    const { id: generation, index } = this.reader.generation;
    const deadline = performance.now() + PAGE_DEADLINE_MS;
    const letters = page.flag
      ? await lettersAmong(
          store,
          generation,
          targets.map(({ id }) => id),
        )
      : [];
    for (const { key, routings } of letters) for (const routing of routings) addRouting(this.targets.add(key), routing);

    const rejected = new Map<Target, string>();
    const writes: Write[] = [];
    for (const target of targets) {
      const built = page.documents.get(target.id);
      if (built?.content === 'deferred') continue;
      if (built?.content === 'too large') {
        rejected.set(target, `too large: over the ${maxDocumentBytes} bytes of AFTERCOMMIT_MAX_REQUEST_BYTES`);
        continue;
      }
      const deletes = target.routings
        .filter((routing) => routing !== built?.routing)
        .map((routing) => lines.delete(target.id, routing, page.snapshot.version));
      if (built) addRouting(target, built.routing);
      if (built || deletes.length > 0) writes.push({ id: target.id, deletes, document: built?.content });
      else this.targets.delete(target.id);
    }

    const done = new Map<string, Outcome['result']>();
    let outage: Outage | undefined;
    const report: Delivery['report'] = ({ id }, outcome) => {
      const target = this.targets.get(id);
      if (outcome.result === 'postponed') outage = outcome.outage;
      else if (target && outcome.result === 'rejected') rejected.set(target, outcome.reason);
      else if (target) done.set(id, outcome.result);
    };
    await this.send(writes, { lines, deadline, report });
    if (performance.now() - started > LATE_WRITE_MS) await this.keepUndoneDeletes(targets, done, page);

    const cleared = letters.map(({ id }) => id).filter((id) => done.has(id));
    if (cleared.length > 0) await clearLetters(store, generation, cleared, page.snapshot.version);
    const counts = new Map<string, number>();
    for (const [id, result] of done) {
      this.targets.delete(id);
      counts.set(result, (counts.get(result) ?? 0) + 1);
    }
    for (const [result, count] of counts) counters.documents.inc({ index, result }, count);
    this.result.written += done.size;
    await this.reject(rejected, page.snapshot.version);
    if (outage) throw outage;
  }

  private async send(writes: Write[], page: Pick<Delivery, 'lines' | 'deadline' | 'report'>): Promise<void> {
    const { generation, pages } = this.reader;
    const { physical, plan } = generation;
    try {
      await this.tools.bulk.write(
        { ...page, physical, pipeline: plan.pipeline, requestBytes: this.job.requestBytes },
        writes,
      );
    } catch (error) {
      // A gateway's error says as little about the write as no answer does.
      this.unanswered = error instanceof SearchOutage && (error.status === undefined || error.status >= 500);
      if (this.unanswered) pages.size = Math.ceil(writes.length / 2);
      throw error;
    }
  }

  /** A late write may have landed after the tombstone of a newer delete expired. Such ids are not done. */
  private async keepUndoneDeletes(
    targets: Target[],
    done: Map<string, Outcome['result']>,
    page: Page<Span>,
  ): Promise<void> {
    const written = targets.filter(({ id }) => done.get(id) === 'indexed');
    if (written.length === 0) return;
    const now = await this.reader.presence
      .read(
        written.map(({ key }) => key),
        asText,
      )
      .catch((error: unknown) => {
        if (!isRowFault(error)) throw error;
      });
    for (const target of written) {
      if (now?.documents.get(target.id)?.routing !== page.documents.get(target.id)?.routing) done.delete(target.id);
    }
  }

  /**
   * A dead letter is stored, and its document is then built once more. Another job may have written a newer, good state
   * while there was no letter for it to clear.
   */
  private async reject(reasons: Map<Target, string>, version: number): Promise<void> {
    const { id: generation, index } = this.reader.generation;
    const fresh = [...reasons].filter(([target]) => !target.lettered);
    if (fresh[0]) {
      const letters = fresh.map(([{ id, key, routings }, reason]) => ({
        id,
        key,
        routings: [...routings],
        reason,
        version,
      }));
      await recordLetters(this.tools.store, generation, letters);
      counters.documents.inc({ index, result: 'rejected' }, fresh.length);
      const others = fresh.length > 1 ? ` and ${fresh.length - 1} more` : '';
      log.warn(`Index "${index}": dead letter for id ${fresh[0][0].id}${others}: ${fresh[0][1].slice(0, 300)}`);
    }
    for (const target of reasons.keys()) {
      if (target.lettered) this.targets.delete(target.id);
      target.lettered = true;
    }
  }
}
