import { trackOf } from '../mapping/plan/plan.js';
import { mayBeOfARow } from '../postgres/errors.js';
import { awaitVisible } from '../postgres/snapshot.js';
import type { SearchServer } from '../search/server.js';
import { clearLetters, lettersAmong, type Letter } from '../state/dead-letters.js';
import type { Store } from '../state/store.js';
import { sendOrBlame, type Fault } from '../support/blame.js';
import { halves } from '../support/collections.js';
import { counters } from '../support/counters.js';
import { Outage } from '../support/errors.js';
import type { Health } from '../support/health.js';
import type { Equal } from './compare.js';
import { FAN_OUT_ROOTS, type GenerationReader } from './generation-reader.js';
import { failureOf } from './job-failure.js';
import { JobLetters } from './job-letters.js';
import {
  JOB_KEYS,
  WIDE_ROOTS,
  type Job,
  type JobFailure,
  type JobResult,
  type Links,
  type Touched,
  type Work,
} from './job.js';
import type { PageRoom } from './page-room.js';
import { PageWrite } from './page-write.js';
import { whyNotBuilt } from './reasons.js';
import { type Rejected, settleRejections } from './rejections.js';
import { foundRoots } from './root-search.js';
import { isOfRows } from './row-faults.js';
import { addRouting, Targets, type Target } from './targets.js';
import { presentMoment, EpochOutage, overtake, highest, inEpoch, type Moment, NewerEpoch } from './versions.js';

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
  private readonly letters: JobLetters;
  private readonly equal: Targets;
  private readonly result = {
    written: 0,
    fanOuts: [] as Links[],
    wide: [] as NonNullable<JobResult['wide']>,
    touched: [] as Touched[],
    seen: [] as Equal[],
    bySource: {} as Record<number, Work>,
  };
  /** How many keys its next page takes. Other jobs' documents may be of another size. */
  private pageKeys: number;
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
    this.equal = new Targets(reader.generation.plan);
    this.letters = new JobLetters(tools.store, reader.generation, job.id);
    this.pageKeys = reader.pagesFor(job).size;
  }

  async run(): Promise<JobResult> {
    let failure: JobFailure | undefined;
    try {
      // A page that is read too early is built again, which is cheap unless it was transformed or embedded.
      if (this.links.length > 0 || trackOf(this.reader.generation.plan))
        await awaitVisible(this.tools.store.db, this.job.xids);
      await this.findRoots();
      const pages = this.reader.pagesFor(this.job);
      while (this.targets.size > 0) {
        const targets = this.targets.first(Math.min(JOB_KEYS, this.pageKeys));
        await this.tools.room.with(this.job, pages.roomFor(targets), (room) => this.writePage(targets, room));
        // Its room is given back.
        this.lastWrite = undefined;
      }
    } catch (error) {
      const rest = { ...this.job, ...this.targets.asJob(), links: this.links };
      const unanswered = this.lastWrite?.unanswered ?? false;
      failure = { ...failureOf(error, rest, this.tools.health, this.reader.generation.index), unanswered };
    }
    return { ...this.result, equal: this.equal.asJob(), failure };
  }

  private async findRoots(): Promise<void> {
    for (const links of [...this.links]) {
      const roots = await this.reader.roots(links);
      if (roots) this.targets.addAll(foundRoots(this.reader.generation.plan, roots), links.source);
      else this.result.fanOuts.push(links);
      const count = roots?.length ?? FAN_OUT_ROOTS;
      if (count - links.keys.length >= WIDE_ROOTS) this.result.wide.push({ links, roots: count });
      this.links.shift();
    }
  }

  /** Builds and writes one page. Whatever is still in `targets` afterwards is built again. */
  private async writePage(targets: Target[], room: number): Promise<void> {
    if (!(await this.faultOfWriting(targets, room))) return;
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
    for (const half of halves(targets))
      await sendOrBlame(half, { send: (part) => this.faultOfWriting(part, room), blame });
    await this.reject(failed, before);
    const [outage] = unclear.values();
    if (outage) throw new Outage('postgres', outage.message, false, { suspects: [...unclear.keys()] });
  }

  /** Writes the targets, unless their statement fails on some row. */
  private async faultOfWriting(targets: Target[], room: number): Promise<Fault<unknown> | undefined> {
    let write: PageWrite;
    try {
      write = await PageWrite.build(this.reader, targets, this.job, room);
      this.pageKeys = write.page.fitting ?? this.pageKeys;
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
    await this.send(targets, write, letters);

    const isWritten = (id: string): boolean => done.has(id) || equal.has(id);
    const cleared = letters.map(({ id }) => id).filter((id) => isWritten(id) && !page.documents.get(id)?.lacks);
    if (cleared.length > 0) await clearLetters(store, generation, cleared, page.snapshot.version);
    const again =
      this.reader.generation.plan.embeds &&
      (await this.letters.noteLacks(
        targets.filter(({ id }) => isWritten(id)),
        page,
      ));
    this.strikeOff(targets, write);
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

  private strikeOff(targets: Target[], { page, needless, compared, equal, done }: PageWrite): void {
    const counts = { indexed: 0, deleted: 0 };
    for (const id of needless) this.targets.delete(id);
    for (const target of targets) {
      const { id, source = this.job.source } = target;
      const result = done.get(id);
      target.bytes = page.documents.get(id)?.bytes;
      if (!result && !equal.has(id)) continue;
      this.targets.delete(id);
      if (result) counts[result]++;
      else this.equal.set(id, target);
      if (source === undefined) continue;
      const work = (this.result.bySource[source] ??= { built: 0, compared: 0, equal: 0, written: 0 });
      work.built++;
      work[result ? 'written' : 'equal']++;
      if (compared.has(id)) work.compared++;
    }
    const { index } = this.reader.generation;
    for (const [result, count] of Object.entries(counts)) counters.documents.inc({ index, result }, count);
    this.result.written += done.size;
  }

  private async send(targets: Target[], write: PageWrite, letters: Letter[]): Promise<void> {
    const { store, search } = this.tools;
    const { page } = write;
    const { generation, epoch = page.epoch } = this.job;
    if (page.epoch < epoch) throw new Outage('postgres', 'This process reads a database that the leader has left.');
    if (page.epoch > epoch) throw new NewerEpoch(page.epoch);
    await write.compare(letters);
    this.result.seen.push(...write.equal);
    const ids = targets
      .map(({ id }) => id)
      .filter((id) => !write.equal.has(id) && page.documents.get(id)?.content !== 'deferred');
    const touched: Touched = { version: page.version, ids, deleted: [] };
    if (ids.length > 0) this.result.touched.push(touched);
    await inEpoch(store, generation, page.epoch, write.send(search, letters));
    touched.deleted = [...write.needless, ...ids.filter((id) => write.done.get(id) === 'deleted')];
  }

  /**
   * A dead letter is stored, and its document is then built once more. Another job may have written a newer, good state
   * while there was no letter for it to clear.
   */
  private async reject(rejected: Rejected[], moment: Moment): Promise<void> {
    for (const { target } of rejected) if (target.isDeadLetter) this.targets.delete(target.id);
    const fresh = rejected.filter(({ target }) => !target.isDeadLetter);
    if (fresh.length === 0) return;
    const ids = fresh.map(({ target }) => target.id);
    this.result.touched.push({ version: moment.version, ids, deleted: [] });
    const superseded = new Set(await settleRejections(this.tools, this.reader.generation, moment, fresh));
    this.letters.announce(fresh.map(({ target }) => target).filter(({ id }) => !superseded.has(id)));
    if (superseded.size > 0) this.countConflict();
  }
}
