// This folder serves the probes, the metrics, waits, events and the status page.
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { getRequestListener } from '@hono/node-server';
import { codeOf, messageOf, UsageError } from '../support/errors.js';
import { listenOn, urlOf } from '../support/listening.js';
import { log } from '../support/log.js';
import { isLoopback, type Access } from './guard.js';
import type { Observer } from './observer.js';
import { createApp } from './routes.js';

export interface EndpointOptions {
  host: string;
  port: number;
  token?: string;
  probesOnly: boolean;
}

/** Room for every waiter and listener, and for probes beside them. */
const MAX_CONNECTIONS = 2000;
const REQUEST_TIMEOUT_MS = 15_000;
const LAST_ANSWERS_MS = 500;

export function cannotListen({ host, port }: EndpointOptions, why: string): UsageError {
  return new UsageError(`Cannot listen on ${host}:${port}: ${why}. Set AFTERCOMMIT_HOST or AFTERCOMMIT_PORT.`);
}

/** Gives the function that closes the server. */
function answer(server: Server, observer: Observer, access: Access | undefined): () => Promise<void> {
  const listener = getRequestListener(createApp(observer, access).fetch);
  server.on('request', (request, response) => void listener(request, response));
  return async () => {
    observer.waits.end();
    await observer.waits.drained(LAST_ANSWERS_MS);
    server.close().closeAllConnections();
  };
}

/** Gives the function that closes the endpoint, or nothing if another process has the port. */
export async function serve(observer: Observer, options: EndpointOptions): Promise<(() => Promise<void>) | undefined> {
  const { host, port, token, probesOnly } = options;
  const server = createServer({ requestTimeout: REQUEST_TIMEOUT_MS, headersTimeout: REQUEST_TIMEOUT_MS });
  server.maxConnections = MAX_CONNECTIONS;
  try {
    await once(listenOn(server, host, port), 'listening');
  } catch (error) {
    if (codeOf(error) === 'EADDRINUSE') return undefined;
    throw cannotListen(options, messageOf(error));
  }
  const { address } = server.address() as AddressInfo;
  const close = answer(server, observer, probesOnly ? undefined : { token, host, loopback: isLoopback(address) });
  observer.url = urlOf(server);
  log.info(`Listening on ${observer.url}`);
  const sampling = new AbortController();
  void observer.sample(sampling.signal);
  return () => {
    sampling.abort();
    return close();
  };
}

/** The same routes, for connections from inside the process. */
export function serveWithoutPort(observer: Observer): { accept: (socket: Duplex) => void; close: () => Promise<void> } {
  const server = createServer();
  return { accept: (socket) => server.emit('connection', socket), close: answer(server, observer, { loopback: true }) };
}
