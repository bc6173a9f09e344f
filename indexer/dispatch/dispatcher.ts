// This folder gathers dirty keys into jobs, and sees each job through.
import { randomUUID } from 'node:crypto';
import { errorOf } from '../documents/job-failure.js';
import { jobFor, type Job, type JobResult } from '../documents/job.js';
import { sourcesOf } from '../mapping/plan/sources.js';
import { tableLabel } from '../postgres/sql.js';
import type { JobQueue, Priority } from '../queue/job-queue.js';
import type { Generation } from '../state/generations.js';
import { IndexFault } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { fieldsOf, log } from '../support/log.js';
import { backoffMs, sleep } from '../support/time.js';
import type { Traffic } from '../support/traffic.js';
import { Inquiry, type InquiryParts } from './inquiry.js';
import { WriteFailures } from './write-failures.js';
import type { Feedback } from '../capture/router.js';
import type { Deletion } from '../documents/deletes.js';
import { Targets } from '../documents/targets.js';
import { SearchOutage } from '../search/errors.js';
import { Sender, mayStillLand } from './sender.js';
import type { Overlap } from './overlaps.js';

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
  /** Jobs that are sent, or are waiting to be. */
  depth = 0;
  written = 0;
  /** The generations that were written to since their last beat. */
  readonly writtenTo = new Set<string>();
  readonly writeFailures = new WriteFailures();
  private readonly sender: Sender;
  /** Jobs with a write that got no answer, until they are done. */
  private readonly doubtful = new Set<Job>();

  constructor(
    queue: JobQueue,
    private readonly parts: InquiryParts & { health: Health; traffic: Traffic; feedback: Feedback },
    concurrency: number,
  ) {
    this.capacity = Math.max(1, concurrency);
    this.sender = new Sender(queue, parts.feedback, () => this.capacity);
  }

  follow(generations: Generation[]): void {
    this.sender.follow(generations);
  }

  /** Throws an `IndexFault` if waiting cannot help. */
  async complete(
    generation: Generation,
    job: Job,
    priority: Priority,
    signal: AbortSignal,
    options: Options = {},
  ): Promise<Completion> {
    const { holdsSlot = priority === 'live', onResult } = options;
    const topic = `job ${randomUUID()}`;
    const fields = { ...fieldsOf(generation), job: job.id };
    log.debug({ ...fields, priority, xids: job.xids }, 'Sending a job.');
    const completion: Completion = { written: 0, fanOuts: [], wide: [] };
    const overlaps = this.sender.overlapsOf(generation.id);
    // What was found equal, and what a control may yet write. It is written unless that turns out to be needless.
    const unsettled = new Targets(generation.plan);
    const overlap: Overlap = job.compare ? overlaps.watch() : {};
    const inquiry = new Inquiry(this.parts, generation, async (control) => {
      const started = performance.now();
      const result = await this.attempt(generation, control, priority, signal);
      if (!mayStillLand(result)) return result;
      this.doubtful.add(job);
      unsettled.addAll(control);
      await this.doubt(generation, started);
      return result;
    });
    this.depth++;
    try {
      for (let rest = job, failures = 0; ;) {
        const started = performance.now();
        const result = await this.attempt(generation, rest, priority, signal);
        const { failure } = result;
        // A job that holds the slot outlives a crash, and sends its deletes again. So its doubt can wait for the outage's end.
        const isNews = mayStillLand(result) && !this.doubtful.has(job);
        if (isNews) this.doubtful.add(job);
        if ((isNews && !holdsSlot) || (this.doubtful.has(job) && (!failure || result.written > 0)))
          await this.doubt(generation, started);
        completion.written += result.written;
        completion.fanOuts.push(...result.fanOuts);
        completion.wide.push(...(result.wide ?? []));
        if (result.equal) unsettled.addAll(result.equal);
        this.countTraffic(generation, result);
        onResult?.(result);
        if (!failure) break;
        if (failure.epoch !== undefined) {
          rest = { ...failure.rest, compare: this.doubtful.has(job) ? undefined : rest.compare };
          continue;
        }
        if (!failure.server && !failure.bug) throw new IndexFault(failure.message);
        this.parts.health.waiting(topic, errorOf(failure), fields);
        failures = result.written > 0 ? 0 : failures + 1;
        await sleep(backoffMs(failures), signal);
        // Only a newer version keeps a write that got no answer from landing.
        rest = { ...failure.rest, compare: undefined, suspicion: await inquiry.after(failure) };
      }
      this.parts.health.working(topic);
      await overlaps.keepContested(overlap, unsettled);
      if (unsettled.size === 0) return completion;
      const again = jobFor(generation.id, { ...unsettled.asJob(), source: job.links[0]?.source ?? job.source });
      completion.written += (await this.complete(generation, again, priority, signal, { holdsSlot })).written;
      return completion;
    } finally {
      this.depth--;
      overlaps.unwatch(overlap);
      this.doubtful.delete(job);
      this.parts.health.working(topic);
    }
  }

  /** For deletes that the leader sends by itself. */
  async deleting<T extends Deletion>(generation: Generation, work: () => Promise<T>): Promise<T> {
    const end = this.sender.overlapsOf(generation.id).begin();
    let result: T | undefined;
    try {
      result = await work();
      this.countWritten(generation.id, result.deleted.length);
      return result;
    } catch (error) {
      if (error instanceof SearchOutage) await this.parts.feedback.doubted(generation.id, {});
      throw error;
    } finally {
      end(result?.deleted);
    }
  }

  /** Resolves when all that a generation's jobs write from now on is read after the call. */
  async outlastJobs(generation: string): Promise<void> {
    await this.sender.overlapsOf(generation).outlast();
  }

  /** Sends nothing more, and tells whether every write has been answered, and so none can land later. */
  async close(): Promise<boolean> {
    return (await this.sender.close()) && this.doubtful.size === 0;
  }

  private countWritten(generation: string, documents: number): void {
    this.written += documents;
    if (documents > 0) this.writtenTo.add(generation);
  }

  private countTraffic({ index, plan }: Generation, { bySource = {} }: JobResult): void {
    const sources = sourcesOf(plan);
    for (const [place, { built, equal, written }] of Object.entries(bySource)) {
      const counts = this.parts.traffic.of(index, tableLabel((sources[Number(place)]?.rows ?? plan.root).table));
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

  private doubt({ id }: Generation, since: number): Promise<void> {
    return this.parts.feedback.doubted(id, { ageMs: performance.now() - since });
  }
}
