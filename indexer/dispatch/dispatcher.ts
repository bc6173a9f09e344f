// This folder gathers dirty keys into jobs, and sees each job through.
import { jobFor, type Job, type JobResult } from '../documents/job.js';
import { sourcesOf } from '../mapping/plan/sources.js';
import type { JobQueue, Priority } from '../queue/job-queue.js';
import type { Generation } from '../state/generations.js';
import { fieldsOf, log } from '../support/log.js';
import type { Traffic } from '../state/traffic.js';
import { Attempts, type AttemptParts } from './attempts.js';
import { WriteFailures } from './write-failures.js';
import type { Deletion } from '../documents/deletes.js';
import { Targets } from '../documents/targets.js';
import { SearchOutage } from '../search/errors.js';
import { Sender } from './sender.js';
import type { Overlap } from './overlaps.js';
import { countedAs } from '../mapping/plan/tenant-plan.js';

export type Completion = Required<Pick<JobResult, 'written' | 'fanOuts' | 'wide'>>;

interface Options {
  /** The slot sends its changes again after a crash. */
  holdsSlot?: boolean;
  /** Hears of each attempt's end. After one without a failure, the job needs a worker again only if another job has met it. */
  onResult?: (result: JobResult) => void;
}

/** Sees jobs through: each is sent until all of it is done. */
export class Dispatcher {
  /** How many jobs the processes can run at once, for each priority. */
  capacity: number;
  written = 0;
  hasSeveralIndexes = false;
  /** The generations that were written to since their last beat. */
  readonly writtenTo = new Set<string>();
  /** By index. */
  readonly jobsDone = new Map<string | undefined, number>();
  readonly writeFailures = new WriteFailures();
  private readonly sender: Sender;
  private readonly running = new Set<Attempts>();

  constructor(
    queue: JobQueue,
    private readonly parts: AttemptParts & { traffic: Traffic },
    concurrency: number,
  ) {
    this.capacity = Math.max(1, concurrency);
    this.sender = new Sender(queue, parts.feedback, () => this.capacity);
  }

  /** Jobs that are sent, or are waiting to be. */
  get depth(): number {
    return this.running.size;
  }

  follow(generations: Generation[]): void {
    this.sender.follow(generations);
    this.hasSeveralIndexes = generations.some(({ index }) => index !== generations[0]?.index);
  }

  /** Throws an `IndexFault` if waiting cannot help. */
  async complete(
    generation: Generation,
    job: Job,
    priority: Priority,
    signal: AbortSignal,
    options: Options = {},
  ): Promise<Completion> {
    const { holdsSlot = priority === 'live' } = options;
    log.debug({ ...fieldsOf(generation), job: job.id, priority, xids: job.xids }, 'Sending a job.');
    const completion: Completion = { written: 0, fanOuts: [], wide: [] };
    const overlaps = this.sender.overlapsOf(generation.id);
    // What was found equal, and what a control may yet write. It is written unless that turns out to be needless.
    const unsettled = new Targets(generation.plan);
    const overlap: Overlap = job.compare ? overlaps.watch() : { pages: [], count: Infinity };
    const attempts = new Attempts(this.parts, generation, {
      holdsSlot,
      send: (attempt) => this.attempt(generation, attempt, priority, signal),
      onLostControl: (control) => unsettled.addAll(control),
      onResult: (result) => {
        completion.written += result.written;
        completion.fanOuts.push(...result.fanOuts);
        completion.wide.push(...(result.wide ?? []));
        if (result.equal) unsettled.addAll(result.equal);
        for (const seen of result.seen ?? [])
          if (this.sender.lastWrites.contradict(generation.id, seen)) overlap.pages.push([seen[0]]);
        this.countTraffic(generation, result);
        options.onResult?.(result);
      },
    });
    this.running.add(attempts);
    try {
      await attempts.run(job, signal);
      this.jobsDone.set(generation.index, (this.jobsDone.get(generation.index) ?? 0) + 1);
      await overlaps.keepContested(overlap, unsettled);
      if (unsettled.size === 0) return completion;
      const again = jobFor(generation.id, { ...unsettled.asJob(), source: job.links[0]?.source ?? job.source });
      completion.written += (await this.complete(generation, again, priority, signal, { holdsSlot })).written;
      return completion;
    } finally {
      this.running.delete(attempts);
      overlaps.unwatch(overlap);
    }
  }

  /** For deletes that the leader sends by itself. */
  async deleting<T extends Deletion>(generation: Generation, work: () => Promise<T>): Promise<T> {
    const end = this.sender.overlapsOf(generation.id).begin();
    let result: T | undefined;
    try {
      result = await work();
      const { version, deleted } = result;
      this.sender.lastWrites.note(generation.id, { version, ids: deleted, deleted });
      this.countWritten(generation.id, deleted.length);
      return result;
    } catch (error) {
      if (error instanceof SearchOutage) await this.parts.feedback.doubted(generation.id, {});
      throw error;
    } finally {
      end(result && [result.deleted]);
    }
  }

  /** Resolves when all that a generation's jobs write from now on is read after the call. */
  async outlastJobs(generation: string): Promise<void> {
    await this.sender.overlapsOf(generation).outlast();
  }

  /** Sends nothing more, and tells whether every write has been answered, and so none can land later. */
  async close(): Promise<boolean> {
    return (await this.sender.close()) && ![...this.running].some(({ isDoubtful }) => isDoubtful);
  }

  private countWritten(generation: string, documents: number): void {
    this.written += documents;
    if (documents > 0) this.writtenTo.add(generation);
  }

  private countTraffic({ index, plan }: Generation, { bySource = {} }: JobResult): void {
    const sources = sourcesOf(plan);
    for (const [place, { built, equal, written }] of Object.entries(bySource)) {
      const counts = this.parts.traffic.of(index, countedAs(plan, (sources[Number(place)]?.rows ?? plan.root).table));
      counts.built += built;
      counts.equal += equal;
      counts.documents += written;
    }
  }

  private async attempt(generation: Generation, job: Job, priority: Priority, signal: AbortSignal): Promise<JobResult> {
    const result = await this.sender.attempt(generation, job, priority, signal);
    this.countWritten(job.generation, result.written);
    const ofFewDocuments = result.written > 0 && result.failure?.suspects !== undefined;
    // A job that had nothing to write does not show that the index takes writes.
    if (result.failure || result.touched?.length || !job.compare)
      this.writeFailures.record(job.generation, ofFewDocuments ? undefined : result.failure);
    return result;
  }
}
