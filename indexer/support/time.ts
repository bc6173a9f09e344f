import { setTimeout } from 'node:timers/promises';

export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return setTimeout(ms, undefined, { signal });
}

/** A sleep that the signal ends early, with no error. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(ms, signal).catch(() => undefined);
}

/** A limit that a test may lower, where it would otherwise sit it out. Users have no such setting. */
export function testable(name: string, limit: number): number {
  return Number(process.env[`AFTERCOMMIT_TEST_${name}`] ?? limit);
}

const FIRST_BACKOFF_MS = 100;
/** Short, so that work goes on soon after a server is back. */
const LONGEST_BACKOFF_MS = testable('LONGEST_BACKOFF_MS', 5000);

/** Exponential, with jitter so that processes that failed together do not return together. */
export function backoffMs(failures: number, longest = LONGEST_BACKOFF_MS): number {
  return Math.min(longest, FIRST_BACKOFF_MS * 2 ** failures) * (0.5 + Math.random() / 2);
}

/** Stops waiting for a promise when the signal fires. The work behind it goes on. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error);
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** Waits for a promise for at most `ms`, and tells whether it succeeded by then. Its error is the caller's to handle. */
export async function within(ms: number, work: Promise<unknown>): Promise<boolean> {
  return abortable(work, AbortSignal.timeout(ms)).then(
    () => true,
    () => false,
  );
}

/** Waits for a promise for at most `ms`, and tells whether it has ended, in either way. */
export function endsWithin(ms: number, work: Promise<unknown>): Promise<boolean> {
  return within(ms, Promise.allSettled([work]));
}

/** A controller that also fires with its parents. Unlike `AbortSignal.any` on Node 20, it lets go of them. */
export function childController(...parents: AbortSignal[]): AbortController {
  const child = new AbortController();
  for (const parent of parents) {
    if (parent.aborted) child.abort(parent.reason);
    if (child.signal.aborted) break;
    const follow = (): void => child.abort(parent.reason);
    parent.addEventListener('abort', follow, { once: true });
    child.signal.addEventListener('abort', () => parent.removeEventListener('abort', follow), { once: true });
  }
  return child;
}

/** Runs `step` with a pause after each run, until the signal fires or a step fails. */
export async function every(ms: number, signal: AbortSignal, step: () => Promise<unknown>): Promise<void> {
  while (!signal.aborted) {
    await step();
    await pause(ms, signal);
  }
}
