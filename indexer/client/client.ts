import { AftercommitError, type Send } from './endpoint.js';
import { EventStream, type EventsOptions } from './event-stream.js';
import type { Status, WaitResult } from './types.js';

export interface WaitOptions {
  /** Default: 30. */
  timeoutSeconds?: number;
  /** `false` waits only until a get by id sees the writes, which spares the search server a refresh. */
  refresh?: boolean;
  /** Waits for, refreshes and answers for these indexes alone, by their mappings' names. */
  indexes?: string[];
  /** Where an index has tenants, waits and answers for this one alone. */
  tenant?: string;
  signal?: AbortSignal;
}

export interface EmbedRequest {
  /** The mapping's name for it. */
  index: string;
  /** May be left out if the index has one `embed` field. */
  field?: string;
  text: string;
  signal?: AbortSignal;
}

export interface Client {
  /** Resolves once all that was committed before the call is searchable. */
  wait(options?: WaitOptions): Promise<WaitResult>;
  status(options?: { signal?: AbortSignal }): Promise<Status>;
  /** The vector of a query, by the model that the live index was built with. */
  embed(request: EmbedRequest): Promise<{ vector: number[] }>;
  /** One event for each commit. Await its `connected` before a write whose event you expect. */
  events(options?: EventsOptions): EventStream;
}

/** Node's fetch gives up on an answer after 300 seconds, so a longer wait is made of several. */
const LONGEST_REQUEST_SECONDS = 240;

async function wait(send: Send, options: WaitOptions): Promise<WaitResult> {
  const { timeoutSeconds, refresh, indexes = [], tenant, signal } = options;
  const query = new URLSearchParams(indexes.map((index): [string, string] => ['index', index]));
  if (timeoutSeconds !== undefined) query.set('timeout', String(Math.min(timeoutSeconds, LONGEST_REQUEST_SECONDS)));
  if (tenant !== undefined) query.set('tenant', tenant);
  if (refresh !== undefined) query.set('refresh', String(refresh));
  try {
    return (await (await send(`wait?${query.toString()}`, { method: 'POST', signal })).json()) as WaitResult;
  } catch (error) {
    const left = (timeoutSeconds ?? 0) - LONGEST_REQUEST_SECONDS;
    if (!(error instanceof AftercommitError && error.status === 504 && left > 0)) throw error;
    return wait(send, { ...options, timeoutSeconds: left });
  }
}

/** `closed` ends every stream of events without an error. */
export function clientOf(send: Send, closed?: AbortSignal): Client {
  return {
    wait: (waitOptions = {}) => wait(send, waitOptions),
    status: async ({ signal } = {}) => (await (await send('status', { signal })).json()) as Status,
    embed: async ({ signal, ...body }) => {
      const request = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
      return (await (await send('embed', { ...request, signal })).json()) as { vector: number[] };
    },
    events: (eventsOptions = {}) => new EventStream(send, eventsOptions, closed),
  };
}
