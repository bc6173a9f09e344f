import { trackOf } from '../mapping/plan/plan.js';
import { mayBeOfARow } from '../postgres/errors.js';
import { awaitVisible } from '../postgres/snapshot.js';
import type { SearchServer } from '../search/server.js';
import { clearLetters, lettersAmong, recordLetters, type Letter } from '../state/dead-letters.js';
import type { Store } from '../state/store.js';
import { sendOrBlame, type Fault } from '../support/blame.js';
import { halves } from '../support/collections.js';
import { counters } from '../support/counters.js';
import { Outage } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { fieldsOf, log } from '../support/log.js';
import type { GenerationReader } from './generation-reader.js';
import { failureOf } from './job-failure.js';
import { JOB_KEYS, type Job, type JobResult, type Links } from './job.js';
import type { PageRoom } from './page-room.js';
import { PageWrite } from './page-write.js';
import type { Page } from './read-page.js';
import { whyNotBuilt } from './reasons.js';
import { type Rejected, letterFor, settleRejections } from './rejections.js';
import { foundRoots } from './root-search.js';
import { isOfRows } from './row-faults.js';
import { addRouting, Targets, type Target } from './targets.js';
import { presentMoment, EpochOutage, overtake, highest, inEpoch, type Moment } from './versions.js';

export interface JobTools {
  store: Store;
  search: SearchServer;

  room: PageRoom;
  health: Health;
}

/** Another writer that wins so often in a row is waited for. */
const MOST_CONFLICTS = 10;

/** One attempt at a job: root keys, pages, dead letters. */
export class JobRun {
  private readonly targets: Targets;
  private readonly links: Links[];
  private readonly bySource: Record<number, number> = {};
  private readonly result: JobResult = { written: 0, fanOuts: [], bySource: this.bySource };
  private lastWrite?: PageWrite;
  private conflicts = 0;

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
      const pages = this.reader.pagesFor(this.job);
      while (this.targets.size > 0) {
        await this.tools.room.with(this.job, pages.roomFor(this.targets.size), () =>
          this.writePage(this.targets.first(Math.min(JOB_KEYS, pages.size))),
        );
        // Its room is given back.
        this.lastWrite = undefined;
      }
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
    if (!(await this.faultOfWriting(targets))) return;
    const { store } = this.tools;
    await awaitVisible(store.db, this.job.xids);
    // A failed statement gives no version. One from after it could delete the good document that another job has just written.
    const before = await presentMoment(store, this.job.generation);
    const failed: Rejected[] = [];
    const unclear = new Map<string, Outage>();
    const blame = async (target: Target, error: unknown): Promise<void> => {
      if (mayBeOfARow(error) && !this.job.suspicion?.blamed.includes(target.id))
        return void unclear.set(target.id, error);
      addRouting(target, await this.reader.routingOf(target.key));
      failed.push({ target, ...whyNotBuilt(error) });
    };
    for (const half of halves(targets)) await sendOrBlame(half, { send: (part) => this.faultOfWriting(part), blame });
    await this.reject(failed, before);
    const [outage] = unclear.values();
    if (outage) throw new Outage('postgres', outage.message, false, { suspects: [...unclear.keys()] });
  }

  /** Writes the targets, unless their statement fails on some row. */
  private async faultOfWriting(targets: Target[]): Promise<Fault<unknown> | undefined> {
    let write: PageWrite;
    try {
      write = await PageWrite.build(this.reader, targets, this.job);
    } catch (error) {
      if (mayBeOfARow(error) && !this.job.suspicion)
        throw new Outage('postgres', error.message, false, { suspects: [] });
      if (!mayBeOfARow(error) && !(await isOfRows(this.reader.pagesFor(this.job), error))) throw error;
      return { why: error };
    }
    if (!write.page.snapshot.seesAll(this.job.xids)) await awaitVisible(this.tools.store.db, this.job.xids);
    else
      await this.deliver(targets, write).catch((error: unknown) => {
        // With the new epoch at hand, the page is simply built again.
        if (!(error instanceof EpochOutage) || error.pending) throw error;
      });
    return undefined;
  }

  private async deliver(targets: Target[], write: PageWrite): Promise<void> {
    const { store } = this.tools;
    const { id: generation } = this.reader.generation;
    const { page, done, equal } = write;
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

    const isWritten = (id: string): boolean => done.has(id) || equal.has(id);
    const cleared = letters.map(({ id }) => id).filter((id) => isWritten(id) && !page.documents.get(id)?.lacks);
    if (cleared.length > 0) await clearLetters(store, generation, cleared, page.snapshot.version);
    const again =
      this.reader.generation.plan.embeds &&
      (await this.noteLacks(
        targets.filter(({ id }) => isWritten(id)),
        page,
      ));
    this.strikeOff(write);
    for (const target of again ?? []) this.targets.set(target.id, target);
    const rejected = [...write.rejected].map(([id, rejection]) => ({ ...rejection, target: this.targets.get(id)! }));
    if (rejected.length > 0) await this.reject(rejected, page);
    if (write.outage) throw write.outage;
    if (write.superseded.size > 0) await this.overtake(write.superseded);
  }

  /** A conflict is no success, as the higher version may be an outside writer's. Its targets stay, and are built again. */
  private async overtake(versions: Map<string, bigint>): Promise<void> {
    const { id, index } = this.reader.generation;
    counters.documents.inc({ index, result: 'superseded' }, versions.size);
    await overtake(this.tools.store, id, highest(versions.values()));
    this.countConflict();
  }

  private countConflict(): void {
    if (++this.conflicts > MOST_CONFLICTS)
      throw new Outage('search', `Another writer keeps changing a document of "${this.reader.generation.index}".`);
  }

  /** For documents that were written with a null vector. Gives those that have become dead letters, to be looked at once more. */
  private async noteLacks(written: Target[], { documents, snapshot }: Page<unknown>): Promise<Target[]> {
    const lacking = written.flatMap((target) => {
      const { lacks } = documents.get(target.id) ?? {};
      const rejection = lacks === 'owed' ? { reason: null, cause: null } : !target.isDeadLetter && lacks;
      return rejection ? [{ target, ...rejection }] : [];
    });
    const letters = lacking.map(({ target, ...rejection }) =>
      letterFor(target, { ...rejection, document: 'vectorless' }),
    );
    await recordLetters(this.tools.store, this.job.generation, letters, snapshot.version);
    const refused = lacking.filter(({ reason }) => reason !== null).map(({ target }) => target);
    this.announce(refused);
    return refused;
  }

  private strikeOff({ needless, equal, done }: PageWrite): void {
    const { targets, bySource } = this;
    const own = this.job.source;
    for (const id of [...needless, ...equal]) targets.delete(id);
    const counts = new Map<string, number>();
    for (const [id, result] of done) {
      const source = targets.get(id)?.source ?? own;
      if (source !== undefined) bySource[source] = (bySource[source] ?? 0) + 1;
      targets.delete(id);
      counts.set(result, (counts.get(result) ?? 0) + 1);
    }
    const { index } = this.reader.generation;
    for (const [result, count] of counts) counters.documents.inc({ index, result }, count);
    this.result.written += done.size;
  }

  private async send(write: PageWrite, letters: Letter[]): Promise<void> {
    const { store, search } = this.tools;
    const { generation, epoch = 0, compare } = this.job;
    if (write.page.epoch < epoch)
      throw new Outage('postgres', 'This process reads a database that the leader has left.');
    if (compare) await write.compare(search, { ...compare, vectors: new Map(compare.vectors) });
    await inEpoch(store, generation, write.page.epoch, write.send(search, letters));
  }

  /**
   * A dead letter is stored, and its document is then built once more. Another job may have written a newer, good state
   * while there was no letter for it to clear.
   */
  private async reject(rejected: Rejected[], moment: Moment): Promise<void> {
    for (const { target } of rejected) if (target.isDeadLetter) this.targets.delete(target.id);
    const fresh = rejected.filter(({ target }) => !target.isDeadLetter);
    if (fresh.length === 0) return;
    const superseded = new Set(await settleRejections(this.tools, this.reader.generation, moment, fresh));
    this.announce(fresh.map(({ target }) => target).filter(({ id }) => !superseded.has(id)));
    if (superseded.size > 0) this.countConflict();
  }

  private announce(letters: Target[]): void {
    const { index } = this.reader.generation;
    const [first] = letters;
    if (!first) return;
    for (const target of letters) target.isDeadLetter = true;
    counters.documents.inc({ index, result: 'rejected' }, letters.length);
    const others = letters.length > 1 ? ` and ${letters.length - 1} more` : '';
    // The reason is left out, as it may quote the row.
    log.warn(
      { ...fieldsOf(this.reader.generation), job: this.job.id, id: first.id },
      `Index "${index}": dead letter for id ${first.id}${others}. See "aftercommit dead-letters list".`,
    );
  }
}
