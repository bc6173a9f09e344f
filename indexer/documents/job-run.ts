import { trackOf } from '../mapping/plan/plan.js';
import { isRowFault } from '../postgres/errors.js';
import { awaitVisible, currentSnapshot } from '../postgres/snapshot.js';
import type { BulkWriter } from '../search/bulk.js';
import type { SearchClient } from '../search/client.js';
import { clearLetters, lettersAmong, recordLetters, type Letter } from '../state/dead-letters.js';
import { isRewound, readGeneration } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { halves } from '../support/collections.js';
import { counters } from '../support/counters.js';
import { IndexFault, Outage } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { fieldsOf, log } from '../support/log.js';
import type { GenerationReader } from './generation-reader.js';
import { failureOf } from './job-failure.js';
import { JOB_KEYS, type Job, type JobResult, type Links } from './job.js';
import { PageWrite } from './page-write.js';
import { whyNotBuilt } from './reasons.js';
import { foundRoots } from './root-search.js';
import { addRouting, Targets, type Target } from './targets.js';

export interface JobTools {
  store: Store;
  search: SearchClient;
  bulk: BulkWriter;
  health: Health;
}

/** One attempt at a job: root keys, pages, dead letters. */
export class JobRun {
  private readonly targets: Targets;
  private readonly links: Links[];
  private readonly bySource: Record<number, number> = {};
  private readonly result: JobResult = { written: 0, fanOuts: [], bySource: this.bySource };
  private lastWrite?: PageWrite;

  constructor(
    private readonly tools: JobTools,
    private readonly reader: GenerationReader,
    private readonly job: Job,
  ) {
    this.targets = new Targets(reader.generation.plan);
    this.targets.addAll(job);
    this.links = [...job.links];
  }

  async run(): Promise<JobResult> {
    try {
      // A page that is read too early is built again, which is cheap unless it was transformed or embedded.
      if (this.links.length > 0 || trackOf(this.reader.generation.plan))
        await awaitVisible(this.tools.store.db, this.job.xids);
      await this.findRoots();
      while (this.targets.size > 0)
        await this.writePage(this.targets.first(Math.min(JOB_KEYS, this.reader.pages.size)));
    } catch (error) {
      const rest = { ...this.job, ...this.targets.asJob(), links: this.links };
      const failure = failureOf(error, rest, this.tools.health, this.reader.generation.index);
      this.result.failure = { ...failure, unanswered: this.lastWrite?.unanswered ?? false };
    }
    return this.result;
  }

  private async findRoots(): Promise<void> {
    for (const links of [...this.links]) {
      const roots = await this.reader.roots(links);
      if (roots) this.targets.addAll(foundRoots(this.reader.generation.plan, roots), links.source);
      else this.result.fanOuts.push(links);
      this.links.shift();
    }
  }

  /** Builds and writes one page. Whatever is still in `targets` afterwards is built again. */
  private async writePage(targets: Target[]): Promise<void> {
    const { store } = this.tools;
    let write: PageWrite;
    try {
      write = await PageWrite.build(this.reader, targets, this.job);
    } catch (error) {
      if (!isRowFault(error)) throw error;
      await awaitVisible(store.db, this.job.xids);
      if (targets.length > 1) for (const half of halves(targets)) await this.writePage(half);
      else {
        const { version } = await currentSnapshot(store.db);
        await this.reject(targets, new Map(targets.map(({ id }) => [id, whyNotBuilt(error)])), version);
      }
      return;
    }
    if (write.page.snapshot.seesAll(this.job.xids)) await this.deliver(targets, write);
    else await awaitVisible(store.db, this.job.xids);
  }

  private async deliver(targets: Target[], write: PageWrite): Promise<void> {
    const { store } = this.tools;
    const { id: generation } = this.reader.generation;
    const { page, done } = write;
    const letters = page.hasDeadLetters
      ? await lettersAmong(
          store,
          generation,
          targets.map(({ id }) => id),
        )
      : [];
    for (const { key, routings } of letters) for (const routing of routings) addRouting(this.targets.add(key), routing);

    this.lastWrite = write;
    await this.send(write, letters);

    const cleared = letters.map(({ id }) => id).filter((id) => done.has(id) || write.equal.has(id));
    if (cleared.length > 0) await clearLetters(store, generation, cleared, page.snapshot.version);
    this.strikeOff(write);
    await this.reject(targets, write.rejected, page.snapshot.version);
    if (write.outage) throw write.outage;
  }

  private strikeOff({ needless, equal, done }: PageWrite): void {
    const { targets, bySource } = this;
    const own = this.job.source;
    for (const id of [...needless, ...equal]) targets.delete(id);
    const counts = new Map<string, number>();
    done.forEach((result, id) => {
      const source = targets.get(id)?.source ?? own;
      if (source !== undefined) bySource[source] = (bySource[source] ?? 0) + 1;
      targets.delete(id);
      counts.set(result, (counts.get(result) ?? 0) + 1);
    });
    const { index } = this.reader.generation;
    for (const [result, count] of counts) counters.documents.inc({ index, result }, count);
    this.result.written += done.size;
  }

  private async send(write: PageWrite, letters: Letter[]): Promise<void> {
    const { store, search, bulk } = this.tools;
    const { epoch = 0, compare } = this.job;
    if (write.page.epoch < epoch)
      throw new Outage('postgres', 'This process reads a database that the leader has left.');
    if (compare) await write.compare(search, { ...compare, vectors: new Map(compare.vectors) });
    try {
      await write.send(bulk, this.job, letters);
    } catch (error) {
      // The write alias of an epoch that has ended is missing just as that of a deleted index is.
      const now = error instanceof IndexFault && (await readGeneration(store, this.job.generation));
      if (!now || (!isRewound(now) && (now.epoch ?? 0) === write.page.epoch)) throw error;
      throw new Outage('search', 'The index is being prepared for a repair.');
    }
  }

  /**
   * A dead letter is stored, and its document is then built once more. Another job may have written a newer, good state
   * while there was no letter for it to clear.
   */
  private async reject(targets: Target[], reasons: Map<string, string>, version: number): Promise<void> {
    const { id: generation, index } = this.reader.generation;
    const rejected = targets.filter(({ id }) => reasons.has(id));
    const letters = rejected
      .filter(({ isDeadLetter }) => !isDeadLetter)
      .map(({ id, key, routings }) => ({ id, key, routings: [...routings], reason: reasons.get(id) ?? '', version }));
    const [first] = letters;
    if (first) {
      await recordLetters(this.tools.store, generation, letters);
      counters.documents.inc({ index, result: 'rejected' }, letters.length);
      const others = letters.length > 1 ? ` and ${letters.length - 1} more` : '';
      // The reason is left out, as it may quote the row.
      log.warn(
        { ...fieldsOf(this.reader.generation), job: this.job.id, id: first.id },
        `Index "${index}": dead letter for id ${first.id}${others}. See "aftercommit dead-letters list".`,
      );
    }
    for (const target of rejected) {
      if (target.isDeadLetter) this.targets.delete(target.id);
      target.isDeadLetter = true;
    }
  }
}
