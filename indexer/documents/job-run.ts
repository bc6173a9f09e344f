import { trackOf } from '../mapping/plan/shape.js';
import { mayBeOfARow } from '../postgres/errors.js';
import { awaitVisible } from '../postgres/snapshot.js';
import type { Destination } from '../search/server.js';
import { clearLetters } from '../state/dead-letters.js';
import type { Store } from '../state/store.js';
import { sendOrBlame, type Fault } from '../support/blame.js';
import { halves } from '../support/collections.js';
import { counters } from '../support/counters.js';
import { Outage } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { FAN_OUT_ROOTS, type GenerationReader } from './generation-reader.js';
import { failureOf } from './job-failure.js';
import { JobLetters } from './job-letters.js';
import { JobTally } from './job-tally.js';
import { JOB_KEYS, WIDE_ROOTS, type Job, type JobFailure, type JobResult, type Links } from './job.js';
import { ListedPage } from './listed-page.js';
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
  search: Destination;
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
  private readonly tally: JobTally;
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
    this.tally = new JobTally(reader.generation, job);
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
    return { ...this.tally.result(), failure };
  }

  private async findRoots(): Promise<void> {
    for (const links of [...this.links]) {
      const roots = await this.reader.roots(links);
      if (roots) this.targets.addAll(foundRoots(this.reader.generation.plan, roots), links.source);
      else this.tally.fanOuts.push(links);
      const count = roots?.length ?? FAN_OUT_ROOTS;
      if (count - links.keys.length >= WIDE_ROOTS) this.tally.wide.push({ links, roots: count });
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
    await this.rejectKeys(failed, before);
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

  private async deliver(keys: Target[], write: PageWrite): Promise<void> {
    const { store, search } = this.tools;
    const { id: generation, plan } = this.reader.generation;
    const { page, done, equal } = write;
    this.requireEpoch(page);
    const letters = page.hasDeadLetters ? await this.letters.of(keys) : [];
    const listed = plan.listedId && new ListedPage(search, this.reader.generation, keys, page);
    // A load meets few keys that a change has reached first.
    const areNew =
      this.job.patient &&
      !this.job.compare &&
      keys.every(({ routings, documents }) => routings.length === 0 && !documents);
    if (listed) write.targets = await listed.open(letters, { areNew });
    else
      for (const { key, routings } of letters)
        for (const routing of routings) addRouting(this.targets.add(key), routing);
    const { targets } = write;

    this.lastWrite = write;
    await write.compare(letters);
    await this.tally.sending(write, () => inEpoch(store, generation, page.epoch, write.send(search, letters)));

    const isWritten = (id: string): boolean => done.has(id) || equal.has(id);
    const cleared = letters.map(({ id }) => id).filter((id) => isWritten(id) && !page.documents.get(id)?.lacks);
    if (cleared.length > 0) await clearLetters(store, generation, cleared, page.snapshot.version);
    const again =
      this.reader.generation.plan.embeds &&
      (await this.letters.noteLacks(
        targets.filter(({ id }) => isWritten(id)),
        page,
      ));
    for (const target of this.tally.settled(write)) this.targets.settle(target);
    for (const target of again ?? []) this.targets.settle(target, false);
    const rejected = targets
      .filter(({ id }) => write.rejected.has(id))
      .map((target) => ({ ...write.rejected.get(target.id)!, target }));
    if (rejected.length > 0) await this.reject(rejected, page);
    listed?.close(this.targets);
    if (write.outage) throw write.outage;
    await listed?.unlist(done);
    const higher = [...write.superseded.values(), ...(listed?.outrun.values() ?? [])];
    if (higher.length > 0) await this.overtake(higher);
  }

  private requireEpoch(page: Moment): void {
    const { epoch = page.epoch } = this.job;
    if (page.epoch < epoch) throw new Outage('postgres', 'This process reads a database that the leader has left.');
    if (page.epoch > epoch) throw new NewerEpoch(page.epoch);
  }

  /** A conflict is no success, as the higher version may be an outside writer's. Its targets stay, and are built again. */
  private async overtake(versions: bigint[]): Promise<void> {
    const { id, index } = this.reader.generation;
    counters.documents.inc({ index, result: 'superseded' }, versions.length);
    await overtake(this.tools.store, id, highest(versions));
    this.countConflict();
  }

  private countConflict(): void {
    if (++this.conflicts > MOST_CONFLICTS)
      throw new Outage('search', `Another writer keeps changing a document of "${this.reader.generation.index}".`);
  }

  /** Where ids are listed, a key whose statement fails takes all its documents with it. */
  private async rejectKeys(failed: Rejected[], moment: Moment): Promise<void> {
    const { generation } = this.reader;
    if (!generation.plan.listedId) return this.reject(failed, moment);
    const keys = failed.map(({ target }) => target);
    const listed = new ListedPage(this.tools.search, generation, keys, { ...moment, documents: new Map() });
    await listed.open([]);
    await this.reject(
      failed.flatMap((one) => ListedPage.standInsFor(one.target).map((target) => ({ ...one, target }))),
      moment,
    );
    listed.close(this.targets);
  }

  /**
   * A dead letter is stored, and its document is then built once more. Another job may have written a newer, good state
   * while there was no letter for it to clear.
   */
  private async reject(rejected: Rejected[], moment: Moment): Promise<void> {
    for (const { target } of rejected) if (target.isDeadLetter) this.targets.settle(target);
    const fresh = rejected.filter(({ target }) => !target.isDeadLetter);
    if (fresh.length === 0) return;
    const ids = fresh.map(({ target }) => target.id);
    this.tally.touched.push({ version: moment.version, ids, deleted: [] });
    const superseded = new Set(await settleRejections(this.tools, this.reader.generation, moment, fresh));
    this.letters.announce(fresh.map(({ target }) => target).filter(({ id }) => !superseded.has(id)));
    if (superseded.size > 0) this.countConflict();
  }
}
