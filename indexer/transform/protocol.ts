export interface ThreadStart {
  timeoutMs: number;
  /** Raised for as long as the thread's event loop turns. */
  pulse: Int32Array;
}

/** In bytes of JSON. */
export interface Limits {
  documentBytes: number;
  /** Of all results together, apart from the first. */
  pageBytes: number;
}

export interface Batch {
  index: string;
  ids: string[];
  documents: string[];
  limits: Limits;
}

/** The new document, none, the reason of a dead letter, or why the result was not kept. */
export type Transformed = string | null | { reason: string } | { dropped: 'too large' | 'deferred' };

export const DEFERRED: Transformed = { dropped: 'deferred' };

/** Without a batch, it loads the module. */
export interface ToThread {
  call: number;
  path: string;
  batch?: Batch;
}

export type FromThread =
  { call: number; results: Transformed[] } | { call: number; problem: string } | { stray: string };

export const PULSE_MS = 100;

/** Large packages take a while to load, whatever one document may take. */
export function loadTimeoutMs(timeoutMs: number): number {
  return Math.max(timeoutMs, 20_000);
}

export function tookTooLong(timeoutMs: number): string {
  return `it did not end within the ${timeoutMs / 1000} s of AFTERCOMMIT_TRANSFORM_TIMEOUT`;
}
