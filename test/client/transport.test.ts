import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { AftercommitError, createClient } from '../../indexer/client/index.js';

type Answer = (response: ServerResponse) => void;

/** Plays what a network or a proxy does to the endpoint: one answer for each request in turn. */
async function serve(...answers: Answer[]) {
  const requests: IncomingMessage[] = [];
  const server = createServer((request, response) => answers[requests.push(request) - 1](response));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return { requests, client: createClient({ url: `http://127.0.0.1:${server.address().port}/sync`, token: 't' }) };
}

const json =
  (status: number, body: unknown): Answer =>
  (response) =>
    response.writeHead(status).end(JSON.stringify(body));
const stream =
  (text: string, { cut = false } = {}): Answer =>
  (response) => {
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    response.write(text, () => cut && response.end());
  };

test('wait sends its options and the token, below the path prefix', async () => {
  const { client, requests } = await serve(json(200, { deadLetters: 2 }));
  expect(await client.wait({ timeoutSeconds: 5, refresh: false })).toEqual({ deadLetters: 2 });
  expect(requests[0]).toMatchObject({
    method: 'POST',
    url: '/sync/wait?timeout=5&refresh=false',
    headers: { authorization: 'Bearer t' },
  });
});

test('a wait longer than fetch allows is made of several', async () => {
  const { client, requests } = await serve(json(504, {}), json(504, {}));
  await expect(client.wait({ timeoutSeconds: 300 })).rejects.toMatchObject({ status: 504 });
  expect(requests.map(({ url }) => url)).toEqual(['/sync/wait?timeout=240', '/sync/wait?timeout=60']);
});

test("an error has the status and the causes, also when it is a proxy's page", async () => {
  const { client } = await serve(json(503, { error: 'Broken.', causes: ['a'] }), (r) => r.writeHead(502).end('<html>'));
  await expect(client.wait()).rejects.toMatchObject({ status: 503, message: 'Broken.', causes: ['a'] });
  await expect(client.status()).rejects.toSatisfy((error) => error instanceof AftercommitError && error.status === 502);
});

test('events resume after the last whole one, through an outage, until a refusal', async () => {
  const long = 'é\u2028'.repeat(200_000);
  const { client, requests } = await serve(
    stream(`: ping\n\nid: 1\r\ndata: {"lsn":"${long}"}\r\n\r\nid: 2\ndata: {"ls`, { cut: true }),
    (response) => response.destroy(),
    json(503, {}),
    stream('id: 2\ndata: {"lsn":"b"}\n\n', { cut: true }),
    json(401, {}),
  );
  const seen = [];
  const follow = async () => {
    for await (const { lsn } of client.events({ lastEventId: '0' })) seen.push(lsn);
  };
  await expect(follow()).rejects.toMatchObject({ status: 401 });
  expect(seen).toEqual([long, 'b']);
  expect(requests.map(({ headers }) => headers['last-event-id'])).toEqual(['0', '1', '1', '1', '2']);
});

test('leaving the loop closes the connection', async () => {
  const { client, requests } = await serve(stream('id: 7\ndata: {}\n\n'));
  const events = client.events();
  for await (const event of events) if (event) break;
  expect(events.lastEventId).toBe('7');
  await expect.poll(() => requests[0].socket.destroyed).toBe(true);
});

test('close ends a waiting loop quietly, and a signal with its reason', async () => {
  const { client } = await serve(stream(': ping\n\n'), stream(': ping\n\n'));
  const controller = new AbortController();
  const streams = [client.events(), client.events({ signal: controller.signal })];
  await Promise.all(streams.map(({ connected }) => connected));
  const [closed, aborted] = streams.map((events) => events[Symbol.asyncIterator]().next());
  streams[0].close();
  controller.abort(new Error('enough'));
  await expect(aborted).rejects.toThrow('enough');
  expect(await closed).toMatchObject({ done: true });
});

test('connected rejects when the address is some other server', async () => {
  const { client } = await serve(json(200, {}));
  await expect(client.events().connected).rejects.toThrow(/sends no events/);
});
