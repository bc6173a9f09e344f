import { randomUUID } from 'node:crypto';
import type { Feedback } from '../capture/router.js';
import { errorOf } from '../documents/job-failure.js';
import type { Job, JobResult } from '../documents/job.js';
import type { Generation } from '../state/generations.js';
import { IndexFault } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { fieldsOf } from '../support/log.js';
import { backoffMs, sleep } from '../support/time.js';
import { Inquiry, type InquiryParts } from './inquiry.js';
import { mayStillLand } from './sender.js';

export type AttemptParts = InquiryParts & { health: Health; feedback: Feedback };

interface Course {
  /** The slot sends its changes again after a crash. */
  holdsSlot: boolean;
  send: (job: Job) => Promise<JobResult>;
  onResult: (result: JobResult) => void;
  /** A control of the inquiry got no answer, so its documents must be written once more. */
  onLostControl: (control: Job) => void;
}

/** Sends one job, and what is left of it, until all of it is done. */
export class Attempts {
  /** One of its writes got no answer. */
  isDoubtful = false;

  constructor(
    private readonly parts: AttemptParts,
    private readonly generation: Generation,
    private readonly course: Course,
  ) {}

  /** Throws an `IndexFault` if waiting cannot help. */
  async run(job: Job, signal: AbortSignal): Promise<void> {
    const { parts, generation } = this;
    const began = performance.now();
    const topic = `job ${randomUUID()}`;
    const inquiry = new Inquiry(parts, generation, (control) => this.sendControl(control));
    try {
      for (let rest = job, failures = 0; ;) {
        const { failure, written } = await this.send(rest);
        if (!failure) return inquiry.end();
        if (failure.epoch !== undefined) {
          rest = { ...failure.rest, compare: this.isDoubtful ? undefined : rest.compare };
          continue;
        }
        if (!failure.server && !failure.bug) {
          // The generation goes on without this job, whose lost write must then be shut out.
          if (this.isDoubtful && generation.plan.tenant !== undefined) await this.doubt(began);
          throw new IndexFault(failure.message);
        }
        parts.health.waiting(topic, errorOf(failure), { ...fieldsOf(generation), job: job.id });
        failures = written > 0 ? 0 : failures + 1;
        await sleep(backoffMs(failures), signal);
        // Only a newer version keeps a write that got no answer from landing.
        rest = { ...failure.rest, compare: undefined, suspicion: await inquiry.after(failure) };
      }
    } finally {
      parts.health.working(topic);
    }
  }

  private async send(job: Job): Promise<JobResult> {
    const started = performance.now();
    const result = await this.course.send(job);
    const isNews = mayStillLand(result) && !this.isDoubtful;
    this.isDoubtful ||= isNews;
    // A job that holds the slot outlives a crash, and sends its deletes again. So its doubt can wait for the outage's end.
    if ((isNews && !this.course.holdsSlot) || (this.isDoubtful && (!result.failure || result.written > 0)))
      await this.doubt(started);
    this.course.onResult(result);
    return result;
  }

  private async sendControl(control: Job): Promise<JobResult> {
    const started = performance.now();
    const result = await this.course.send(control);
    if (!mayStillLand(result)) return result;
    this.isDoubtful = true;
    this.course.onLostControl(control);
    await this.doubt(started);
    return result;
  }

  private doubt(since: number): Promise<void> {
    return this.parts.feedback.doubted(this.generation.id, { ageMs: performance.now() - since });
  }
}
