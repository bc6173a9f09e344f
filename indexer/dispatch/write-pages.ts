import { jobFor, type Job } from '../documents/job.js';
import { foundRoots } from '../documents/root-search.js';
import type { Key } from '../mapping/plan/plan.js';
import type { Generation } from '../state/generations.js';
import type { Dispatcher } from './dispatcher.js';

export interface PageOptions {
  /** What each job has besides its keys. */
  job?: Pick<Job, 'compare' | 'source' | 'patient' | 'standby'>;
  holdsSlot?: boolean;
  /** Called in page order, when a page and all before it are written. */
  onDone?: (page: Key[], written: number) => Promise<void>;
}

/** Has pages of root keys built behind live changes, as many at once as there are workers. */
export async function writePages(
  dispatcher: Dispatcher,
  generation: Generation,
  pages: AsyncIterable<Key[]>,
  signal: AbortSignal,
  { job: shared, holdsSlot, onDone }: PageOptions,
): Promise<void> {
  const window: Promise<void>[] = [];
  for await (const found of pages) {
    const job = jobFor(generation.id, { ...shared, ...foundRoots(generation.plan, found) });
    const written = dispatcher.complete(generation, job, 'background', signal, { holdsSlot });
    const done = Promise.all([written, window.at(-1)]).then(([result]) => onDone?.(found, result.written));
    // It is awaited in its turn.
    done.catch(() => undefined);
    // One more than can run, so that a worker never waits for the next page of keys.
    if (window.push(done) > dispatcher.capacity) await window.shift();
    signal.throwIfAborted();
  }
  await window.at(-1);
}
