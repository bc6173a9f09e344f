import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';

export interface ProxiedRequest {
  method: string;
  /** With the query string. */
  path: string;
  headers: http.IncomingHttpHeaders;
  body: Buffer;
}

export interface Reply {
  status: number;
  headers?: http.OutgoingHttpHeaders;
  /** Anything but a Buffer or a string is sent as JSON. */
  body?: Buffer | string | object;
}

/** Calls `forward` to reach the real server, or does not; `'drop'` destroys the client's socket. */
export type Interceptor = (
  request: ProxiedRequest,
  forward: () => Promise<Reply>,
) => Reply | 'drop' | Promise<Reply | 'drop'>;

export type SearchProxy = Awaited<ReturnType<typeof startSearchProxy>>;

/** Bodies are buffered and may be replaced, so each hop frames its own. */
function withoutFraming(headers: http.OutgoingHttpHeaders): http.OutgoingHttpHeaders {
  const framing = ['connection', 'keep-alive', 'transfer-encoding', 'content-length'];
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !framing.includes(name.toLowerCase())));
}

function send(response: http.ServerResponse, { status, headers = {}, body = '' }: Reply): void {
  response.writeHead(status, { 'content-type': 'application/json', ...withoutFraming(headers) });
  response.end(Buffer.isBuffer(body) || typeof body === 'string' ? body : JSON.stringify(body));
}

/** A loopback HTTP proxy that records requests and lets a test answer, delay or lose them. */
export async function startSearchProxy(targetUrl: string, { record = true } = {}) {
  const target = new URL(targetUrl);
  const agent = new http.Agent({ keepAlive: true });
  /** In order of arrival. `status` is undefined until the reply, and stays so for a dropped one. */
  const requests: (ProxiedRequest & { status?: number })[] = [];
  let interceptor: Interceptor | undefined;

  async function forward({ method, path, headers, body }: ProxiedRequest): Promise<Reply> {
    // Uncompressed, so that an interceptor can read and rewrite the reply.
    const sent = { ...withoutFraming(headers), 'content-length': body.length, 'accept-encoding': 'identity' };
    const reply = await new Promise<http.IncomingMessage>((resolve, reject) => {
      const options = { host: target.hostname, port: target.port, method, path, headers: sent, agent };
      http.request(options, resolve).on('error', reject).end(body);
    });
    return { status: reply.statusCode ?? 502, headers: reply.headers, body: await buffer(reply) };
  }

  async function handle(incoming: http.IncomingMessage, response: http.ServerResponse): Promise<void> {
    const { method = 'GET', url: path = '/', headers } = incoming;
    const request: (typeof requests)[number] = { method, path, headers, body: await buffer(incoming) };
    if (record) requests.push(request);
    const reply = await (interceptor ? interceptor(request, () => forward(request)) : forward(request));
    if (reply === 'drop') return void response.destroy();
    request.status = reply.status;
    send(response, reply);
  }

  // No idle timeout: closing a kept-alive socket would be a fault that no test asked for.
  const server = http.createServer({ keepAliveTimeout: 0 }, (incoming, response) => {
    // A server that is down looks the same through the proxy: no answer.
    handle(incoming, response).catch(() => response.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const url = new URL(targetUrl);
  url.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;

  return {
    url: url.href.replace(/\/$/, ''),
    requests,
    /** Switches the log on or off; a long run would otherwise keep every body. */
    record(on: boolean): void {
      record = on;
    },
    intercept(handler: Interceptor | undefined): void {
      interceptor = handler;
    },
    async stop(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      agent.destroy();
      await closed;
    },
  };
}
