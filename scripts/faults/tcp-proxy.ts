import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

export type TcpProxy = Awaited<ReturnType<typeof startTcpProxy>>;

interface Link {
  sockets: [Socket, Socket];
  silent: boolean;
}

/** A loopback proxy that breaks connections the ways a network does. The target's URL must name its port. */
export async function startTcpProxy(targetUrl: string) {
  let target = new URL(targetUrl);
  let refusing = false;
  const links = new Set<Link>();

  function destroy(link: Link): void {
    links.delete(link);
    for (const socket of link.sockets) socket.destroy();
  }

  function relay(link: Link, from: Socket, to: Socket): void {
    from.pipe(to);
    from.on('error', () => link.silent || destroy(link));
    from.on('close', () => to.destroyed && links.delete(link));
  }

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    if (refusing) return void client.resetAndDestroy();
    const upstream = connect({ host: target.hostname, port: Number(target.port), allowHalfOpen: true, noDelay: true });
    const link: Link = { sockets: [client, upstream], silent: false };
    links.add(link);
    relay(link, client, upstream);
    relay(link, upstream, client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  const url = new URL(targetUrl);
  url.hostname = '127.0.0.1';
  url.port = String((server.address() as AddressInfo).port);
  const cut = () => links.forEach(destroy);

  return {
    url: targetUrl.endsWith('/') || url.pathname !== '/' || url.search ? url.href : url.href.slice(0, -1),
    /** Destroys the live connections; new ones work. */
    cut,
    /** Destroys the live connections and resets new ones, until `heal`. */
    refuse(): void {
      refusing = true;
      cut();
    },
    /** The live connections stay open but pass nothing, not even their close; new ones work. */
    silence(): void {
      for (const link of links) {
        link.silent = true;
        for (const socket of link.sockets) socket.unpipe().resume();
      }
    },
    /** Takes connections again, and closes the silenced ones: they have lost bytes and cannot go on. */
    heal(): void {
      refusing = false;
      for (const link of links) if (link.silent) destroy(link);
    },
    /** Sends new connections to another server, as a failover does. */
    retarget(next: string): void {
      target = new URL(next);
    },
    async stop(): Promise<void> {
      const closed = new Promise((resolve) => server.close(resolve));
      cut();
      await closed;
    },
  };
}
