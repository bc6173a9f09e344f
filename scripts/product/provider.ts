import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';

export const KEY = 'sk-test-0123456789';

interface Request {
  model?: string;
  dimensions?: number;
  input: string[];
}

type Reply = [status: number, message?: string | object, headers?: Record<string, string>];

/** As 32-bit floats. Only the same model and text give the same. */
export function vectorOf(text: string, { model = 'small', dimensions = 8 }: Partial<Request> = {}): number[] {
  const bytes = createHash('sha256').update(`${model} ${text}`).digest().subarray(0, dimensions);
  return [...bytes].map((byte) => Math.fround((byte - 127.5) / 127));
}

/** An OpenAI-compatible API that notes what it was paid for, and answers in reverse order. */
export class StandInProvider {
  requests: (Request & { at: number })[] = [];
  /** The texts of documents and queries that got a vector. */
  embedded: string[] = [];
  mostAtOnce = 0;
  /** May wait, and may give a reply in place of the vectors. A message that is no text is the whole body. */
  intercept: (request: Request) => Reply | undefined | Promise<Reply | undefined> = () => undefined;
  env: Record<string, string> = {};
  private atOnce = 0;
  private readonly server = createServer((request, response) => {
    this.answer(request, response).catch(() => response.destroy());
  });

  static async start(): Promise<StandInProvider> {
    const provider = new StandInProvider();
    await once(provider.server.listen(0, '127.0.0.1'), 'listening');
    const { port } = provider.server.address() as AddressInfo;
    provider.env = { EMBEDDINGS_URL: `http://127.0.0.1:${port}/v1`, EMBEDDINGS_API_KEY: KEY };
    return provider;
  }

  close(): void {
    this.server.close().closeAllConnections();
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const body = (await json(request)) as Request;
    this.requests.push({ ...body, at: performance.now() });
    this.mostAtOnce = Math.max(this.mostAtOnce, ++this.atOnce);
    const [status, message, headers] = await this.replyTo(request, body);
    this.atOnce--;
    if (status === 200) this.embedded.push(...body.input.filter((text) => text !== 'aftercommit'));
    const data = body.input.map((text, index) => ({ index, embedding: vectorOf(text, body) })).reverse();
    response
      .writeHead(status, headers)
      .end(JSON.stringify(status === 200 ? { data } : typeof message === 'object' ? message : { error: { message } }));
  }

  private async replyTo({ url, headers: { authorization } }: IncomingMessage, body: Request): Promise<Reply> {
    if (url !== '/v1/embeddings') return [404, 'no such route'];
    if (authorization !== `Bearer ${KEY}`) return [401, `Incorrect key: ${authorization}`];
    return (await this.intercept(body)) ?? [200];
  }
}
