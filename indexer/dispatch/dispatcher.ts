// This folder gathers dirty keys into jobs, and sees each job through.
import { randomUUID } from 'node:crypto';
import { errorOf } from '../documents/job-failure.js';
import type { Job, JobResult, Links } from '../documents/job.js';
import { trackOf } from '../mapping/plan/plan.js';
import { sourcesOf } from '../mapping/plan/sources.js';
import { tableLabel } from '../postgres/sql.js';
import type { JobQueue, Priority } from '../queue/job-queue.js';
import type { Generation } from '../state/generations.js';
import { IndexFault } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { fieldsOf, log } from '../support/log.js';
import { slotsByName } from '../support/serial.js';
import { abortable, backoffMs, childController, sleep } from '../support/time.js';
import type { Traffic } from '../support/traffic.js';
import { Inquiry, type InquiryParts } from './inquiry.js';
import { WriteFailures } from './write-failures.js';
import type { Feedback } from '../capture/router.js';

/** At the search server, a live change queues behind the bulk requests that came before it. */
const SMALL_REQUEST_BYTES = 512 * 1024;

function mayStillLand({ resent, failure }: JobResult): boolean {
  return resent === true || failure?.unanswered === true;
}

/** Sees jobs through: each is sent until all of it is done. */
export class Dispatcher {
  /** How many jobs the processes can run at once, for each priority. */
  capacity: number;
  /** Jobs that are sent, or are waiting to be. */
  depth = 0;
  written = 0;
  private followed: Generation[] = [];
  /** The generations that were written to since their last beat. */
  readonly writtenTo = new Set<string>();
  readonly writeFailures = new WriteFailures();
  private readonly background = slotsByName(() => this.capacity);
  /** The generation of each job that is sent and not yet answered. */
  private readonly unanswered = new Map<Promise<JobResult>, string>();
  /** Jobs with a write that got no answer, and whose doubt is not recorded yet. */
  private readonly doubtful = new Set<Job>();
  private closed = false;
  /** Fires when a generation gets another track. A job may wait on the old one for a worker that never comes. */
  private sameTracks = new AbortController();

  constructor(
    private readonly queue: JobQueue,
    private readonly parts: InquiryParts & { health: Health; traffic: Traffic; feedback: Feedback },
    concurrency: number,
  ) {
    this.capacity = Math.max(1, concurrency);
  }

  follow(generations: Generation[]): void {
    const trackBefore = new Map(this.followed.map(({ id, plan }) => [id, trackOf(plan)]));
    this.followed = generations;
    if (generations.every(({ id, plan }) => (trackBefore.get(id) ?? trackOf(plan)) === trackOf(plan))) return;
    const ended = this.sameTracks;
    this.sameTracks = new AbortController();
    ended.abort();
  }

  /** Throws an `IndexFault` if waiting cannot help. */
  async complete(
    generation: Generation,
    job: Job,
    priority: Priority,
    signal: AbortSignal,
    { holdsSlot = priority === 'live' } = {},
  ): Promise<Pick<JobResult, 'written' | 'fanOuts'>> {
    const topic = `job ${randomUUID()}`;
    const fields = { ...fieldsOf(generation), job: job.id };
    log.debug({ ...fields, priority, xids: job.xids }, 'Sending a job.');
    const fanOuts: Links[] = [];
    let written = 0;
    const inquiry = new Inquiry(this.parts, generation, async (control) => {
      const started = performance.now();
      const result = await this.attempt(generation, control, priority, signal);
      if (mayStillLand(result)) await this.doubt(generation, started);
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
        fanOuts.push(...result.fanOuts);
        written += result.written;
        this.countTraffic(generation, result);
        if (!failure) break;
        if (!failure.server && !failure.bug) throw new IndexFault(failure.message);
        this.parts.health.waiting(topic, errorOf(failure), fields);
        failures = result.written > 0 ? 0 : failures + 1;
        await sleep(backoffMs(failures), signal);
        rest = { ...failure.rest, suspicion: await inquiry.after(failure) };
      }
    } finally {
      this.depth--;
      this.doubtful.delete(job);
      this.parts.health.working(topic);
    }
    return { written, fanOuts };
  }

  /** Resolves when all that a generation's jobs write from now on is read after the call. */
  async outlastJobs(generation: string): Promise<void> {
    await Promise.allSettled([...this.unanswered].flatMap(([answer, id]) => (id === generation ? [answer] : [])));
  }

  /** Sends nothing more, and tells whether every write has been answered, and so none can land later. */
  async close(): Promise<boolean> {
    this.closed = true;
    const results = await Promise.all([...this.unanswered.keys()]);
    return this.doubtful.size === 0 && !results.some(mayStillLand);
  }

  countWritten(generation: string, documents: number): void {
    this.written += documents;
    if (documents > 0) this.writtenTo.add(generation);
  }

  private countTraffic({ index, plan }: Generation, { bySource = {} }: JobResult): void {
    const sources = sourcesOf(plan);
    for (const [place, documents] of Object.entries(bySource)) {
      const source = sources[Number(place)];
      if (source) this.parts.traffic.of(index, tableLabel(source.rows.table)).documents += documents;
    }
  }

  private async attempt(generation: Generation, job: Job, priority: Priority, signal: AbortSignal): Promise<JobResult> {
    if (this.closed) await abortable(new Promise<never>(() => undefined), signal);
    const now = this.followed.find(({ id }) => id === job.generation);
    const track = trackOf((now ?? generation).plan);
    const sending = track ? childController(signal, this.sameTracks.signal) : undefined;
    const answer = this.send({ ...job, epoch: now?.epoch, track }, priority, sending?.signal ?? signal);
    this.unanswered.set(answer, job.generation);
    let result: JobResult;
    try {
      result = await answer;
    } catch (error) {
      if (signal.aborted || !sending?.signal.aborted) throw error;
      return await this.attempt(generation, job, priority, signal);
    } finally {
      this.unanswered.delete(answer);
      sending?.abort();
    }
    this.countWritten(job.generation, result.written);
    const ofFewDocuments = result.written > 0 && result.failure?.suspects !== undefined;
    this.writeFailures.record(job.generation, ofFewDocuments ? undefined : result.failure);
    return result;
  }

  private send(job: Job, priority: Priority, signal: AbortSignal): Promise<JobResult> {
    if (priority === 'live') return this.queue.run(job, priority, signal);
    // While some index is searched and takes live changes, background jobs give up a little speed for them.
    const serving = this.followed.some(({ phase }) => phase === 'live');
    return this.background(job.track ?? '', () =>
      this.queue.run({ ...job, requestBytes: serving ? SMALL_REQUEST_BYTES : undefined }, priority, signal),
    );
  }

  private doubt({ id }: Generation, since: number): Promise<void> {
    return this.parts.feedback.doubted(id, { ageMs: performance.now() - since });
  }
}
