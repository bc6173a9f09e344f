// This folder holds the package's exports: a client for the HTTP endpoint, the types of its replies, and `startIndexer`.
import { clientOf, type Client, type EmbedRequest, type WaitOptions } from './client.js';
import { AftercommitError, endpoint, type ClientOptions } from './endpoint.js';
import type { EventsOptions, EventStream } from './event-stream.js';

export { AftercommitError };
export type { Client, ClientOptions, EmbedRequest, EventsOptions, EventStream, WaitOptions };
export type * from './types.js';

export function createClient(options: ClientOptions = {}): Client {
  return clientOf(endpoint(options));
}
