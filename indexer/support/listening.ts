import type { AddressInfo, Server } from 'node:net';

/** Without a host, Node listens on all addresses of both families, or on those of IPv4 where there is no IPv6. */
export function listenOn<Listener extends Server>(server: Listener, host: string, port: number): Listener {
  return server.listen({ port, host: host === '::' ? undefined : host });
}

export function urlOf(server: Server): string {
  const { address, family, port } = server.address() as AddressInfo;
  return `http://${family === 'IPv6' ? `[${address}]` : address}:${port}`;
}
