import { Outage } from './errors.js';
import type { Health } from './health.js';
import { fieldsOf, type LogFields } from './log.js';
import { backoffMs, sleep } from './time.js';

interface Retry {
  fields?: LogFields;
  /** For errors besides outages that are waited out, or outages that are not. */
  mayPass?: (error: unknown) => boolean;
}

/** Repeats `work` for as long as its error may pass, and shows that error under `topic` meanwhile. */
export async function retryOutages<T>(
  health: Health,
  topic: string,
  signal: AbortSignal,
  work: () => Promise<T>,
  { fields, mayPass = (error) => error instanceof Outage }: Retry = {},
): Promise<T> {
  try {
    for (let failures = 0; ; failures++) {
      signal.throwIfAborted();
      try {
        return await work();
      } catch (error) {
        if (signal.aborted || !mayPass(error)) throw error;
        health.waiting(topic, error, fields);
      }
      await sleep(backoffMs(failures), signal);
    }
  } finally {
    health.working(topic);
  }
}

/** The same for a task of one generation, or of one tenant's part. */
export function retrier(
  health: Health,
  task: string,
  of: Parameters<typeof fieldsOf>[0],
  signal: AbortSignal,
  mayPass?: Retry['mayPass'],
): <T>(work: () => Promise<T>) => Promise<T> {
  return (work) => retryOutages(health, `${task} ${of.id}`, signal, work, { fields: fieldsOf(of), mayPass });
}
