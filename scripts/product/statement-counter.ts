import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

export interface Counted {
  text: string;
  /** The message that holds its parameters. */
  values: string;
}

const ASKS_FOR_ENCRYPTION = [80877103, 80877104];

/** Gives a function that takes what one client sends, in pieces of any size. */
function statementReader(onStatement: (statement: Counted) => void): (chunk: Buffer) => void {
  const parsed = new Map<string, string>();
  let unread = Buffer.alloc(0);
  // A connection's first messages have no letter before their length.
  let header = 0;
  return (chunk) => {
    unread = Buffer.concat([unread, chunk]);
    while (unread.length >= header + 4 && unread.length >= header + unread.readInt32BE(header)) {
      const end = header + unread.readInt32BE(header);
      const [kind, body] = [unread.toString('latin1', 0, header), unread.toString('utf8', header + 4, end)];
      const [first = '', second = ''] = body.split('\0', 2);
      if (kind === 'P') parsed.set(first, second);
      if (kind === 'Q') onStatement({ text: first, values: '' });
      if (kind === 'B') onStatement({ text: parsed.get(second) ?? '', values: body });
      if (header === 0 && !ASKS_FOR_ENCRYPTION.includes(unread.readInt32BE(4))) header = 1;
      unread = unread.subarray(end);
    }
  };
}

/** A loopback proxy before a PostgreSQL without TLS. It counts the statements, and the bytes that come back. */
export async function startStatementCounter(targetUrl: string) {
  const target = new URL(targetUrl);
  const counts = { statements: [] as Counted[], bytesRead: 0 };
  const sockets = new Set<Socket>();
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: target.hostname, port: Number(target.port), noDelay: true });
    client
      .on(
        'data',
        statementReader((statement) => counts.statements.push(statement)),
      )
      .pipe(upstream);
    upstream.on('data', (chunk) => (counts.bytesRead += chunk.length)).pipe(client);
    for (const socket of [client, upstream]) {
      sockets.add(socket);
      socket.on('error', () => [client, upstream].forEach((one) => one.destroy()));
      socket.on('close', () => sockets.delete(socket));
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = Object.assign(new URL(targetUrl), {
    hostname: '127.0.0.1',
    port: (server.address() as AddressInfo).port,
  });

  return {
    url: url.href,
    /** What passes while `work` runs. */
    async during(work: () => Promise<unknown>): Promise<typeof counts> {
      Object.assign(counts, { statements: [], bytesRead: 0 });
      await work();
      return { statements: [...counts.statements], bytesRead: counts.bytesRead };
    },
    async stop(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}
