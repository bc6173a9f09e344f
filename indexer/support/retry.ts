import { Outage } from './errors.js';
import type { Health } from './health.js';
import type { LogFields } from './log.js';
import { backoffMs, sleep } from './time.js';

/** Repeats `work` for as long as its error may pass, and shows that error under `topic` meanwhile. */
export async function retryWhile<T>(
  mayPass: (error: unknown) => boolean,
  health: Health,
  topic: string,
  signal: AbortSignal,
  work: () => Promise<T>,
  fields: LogFields = {},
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

export const retryOutages = <T>(
  health: Health,
  topic: string,
  signal: AbortSignal,
  work: () => Promise<T>,
  fields?: LogFields,
): Promise<T> => retryWhile((error) => error instanceof Outage, health, topic, signal, work, fields);
