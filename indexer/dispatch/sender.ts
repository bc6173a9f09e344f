import type { Feedback } from '../capture/router.js';
import type { JobResult, Job } from '../documents/job.js';
import { trackOf } from '../mapping/plan/shape.js';
import type { JobQueue, Priority } from '../queue/job-queue.js';
import type { Generation } from '../state/generations.js';
import { ignoredAs } from '../support/bugs.js';
import { codeOf } from '../support/errors.js';
import { slotsByName } from '../support/serial.js';
import { abortable, childController } from '../support/time.js';
import { LastWrites } from './last-writes.js';
import { Overlaps } from './overlaps.js';

/** At the search server, a live change queues behind the bulk requests that came before it. */
const SMALL_REQUEST_BYTES = 512 * 1024;

export function mayStillLand({ resent, failure }: JobResult): boolean {
  return resent === true || failure?.unanswered === true;
}

/** Sends single attempts at jobs, each under its generation's present epoch and track, and knows which of them overlap. */
export class Sender {
  readonly lastWrites = new LastWrites();
  private followed = new Map<string, Generation>();
  private isServing = false;
  private readonly overlaps = new Map<string, Overlaps>();
  /** Epochs that jobs have met before a pass has told of them. */
  private readonly epochs = new Map<string, number>();
  private readonly background = slotsByName(() => this.capacity());
  private readonly unanswered = new Set<Promise<JobResult>>();
  private closed = false;
  /** Fires when a generation gets another track. A job may wait on the old one for a worker that never comes. */
  private sameTracks = new AbortController();

  constructor(
    private readonly queue: JobQueue,
    private readonly feedback: Feedback,
    private readonly capacity: () => number,
  ) {}

  follow(generations: Generation[]): void {
    const before = this.followed;
    this.followed = new Map(generations.map((generation) => [generation.id, generation]));
    this.isServing = generations.some(({ phase }) => phase === 'live');
    for (const known of [this.overlaps, this.epochs])
      for (const id of known.keys()) if (!this.followed.has(id)) known.delete(id);
    if (generations.every(({ id, plan }) => codeOf(before.get(id)?.plan ?? plan) === codeOf(plan))) return;
    const ended = this.sameTracks;
    this.sameTracks = new AbortController();
    ended.abort();
  }

  overlapsOf(generation: string): Overlaps {
    const overlaps = this.overlaps.get(generation) ?? new Overlaps();
    this.overlaps.set(generation, overlaps);
    return overlaps;
  }

  /** It rejects only when the signal fires. */
  async attempt(known: Generation, job: Job, priority: Priority, signal: AbortSignal): Promise<JobResult> {
    if (this.closed) await abortable(new Promise<never>(() => undefined), signal);
    const { id, plan, epoch, phase } = this.followed.get(known.id) ?? known;
    const track = trackOf(plan);
    const sending = track ? childController(signal, this.sameTracks.signal) : undefined;
    const end = this.overlapsOf(id).begin();
    const sent = { ...job, track, tenant: known.plan.tenant, epoch: Math.max(epoch, this.epochs.get(id) ?? 0) };
    const answer = this.send(sent, priority, sending?.signal ?? signal);
    this.unanswered.add(answer);
    try {
      const result = await answer;
      if (result.failure?.epoch) this.epochs.set(id, result.failure.epoch);
      const { touched = [] } = result;
      // A load would only push out what live changes have written.
      if (phase === 'live' || priority === 'live') for (const page of touched) this.lastWrites.note(id, page);
      end(mayStillLand(result) ? undefined : touched.map(({ ids }) => ids));
      return result;
    } catch (error) {
      // Nobody waits for it any more, but some worker may still run it.
      if (this.followed.has(id) && !this.closed)
        await this.feedback.doubted(id, {}).catch(ignoredAs('it ends the term'));
      end();
      if (signal.aborted || !sending?.signal.aborted) throw error;
    } finally {
      this.unanswered.delete(answer);
      sending?.abort();
    }
    return this.attempt(known, { ...job, compare: undefined }, priority, signal);
  }

  /** Sends nothing more, and tells whether every attempt under way has had its writes answered. */
  async close(): Promise<boolean> {
    this.closed = true;
    return !(await Promise.all(this.unanswered)).some(mayStillLand);
  }

  private send(job: Job, priority: Priority, signal: AbortSignal): Promise<JobResult> {
    if (priority === 'live') return this.queue.run(job, priority, signal);
    // While some index is searched and takes live changes, background jobs give up a little speed for them.
    const requestBytes = this.isServing ? SMALL_REQUEST_BYTES : undefined;
    return this.background(job.track ?? '', () => this.queue.run({ ...job, requestBytes }, priority, signal));
  }
}
