import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import net from 'node:net';
import { pipeline } from 'node:stream';
import tls from 'node:tls';
import { expect, inject, onTestFinished, test } from 'vitest';
import { proxyFor } from '../../indexer/search/transport/proxy.js';
import { makeCertificates } from '../../scripts/servers/certificates.js';
import { createProject } from '../support/project.js';

const PASSWORD = 'p@ss%word';

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return server.address().port;
}

function relay(socket, port) {
  // Either side may hang up at any time.
  pipeline(socket, net.connect(Number(port), '127.0.0.1'), socket, () => socket.destroy());
}

/** The search server behind TLS, and a proxy that tunnels to it for one user. */
async function behindProxy() {
  const project = await createProject({
    schema: `CREATE TABLE items (id int PRIMARY KEY, name text); INSERT INTO items VALUES (1, 'one')`,
    mappings: { items: 'table: items\nfields: [name]' },
  });
  const { caFile, certFile, keyFile } = await makeCertificates(project.folder);
  const identity = { cert: readFileSync(certFile), key: readFileSync(keyFile) };
  const port = await listen(
    tls.createServer(identity, (socket) => relay(socket, new URL(inject('servers').elasticsearch).port)),
  );
  const tunnels = [];
  const proxy = http.createServer().on('connect', ({ url, headers }, socket) => {
    if (headers['proxy-authorization'] !== `Basic ${btoa(`me:${PASSWORD}`)}`)
      return void socket.end('HTTP/1.1 407 No\r\n\r\n');
    tunnels.push(url);
    socket.write('HTTP/1.1 200 OK\r\n\r\n');
    relay(socket, port);
  });
  Object.assign(project.env, {
    ELASTICSEARCH_URL: `https://127.0.0.1:${port}`,
    ELASTICSEARCH_CA_FILE: caFile,
    HTTPS_PROXY: `http://me:${PASSWORD}@127.0.0.1:${await listen(proxy)}`,
  });
  return { project, tunnels, port };
}

test('the search server is reached through HTTPS_PROXY, unless NO_PROXY names it', async () => {
  const { project, tunnels, port } = await behindProxy();
  await project.ok('run --setup --once');
  expect(await project.documents('items')).toEqual({ 1: { name: 'one' } });
  expect(new Set(tunnels.splice(0))).toEqual(new Set([`127.0.0.1:${port}`]));

  await project.ok('verify', { NO_PROXY: 'example.com, 127.0.0.0/8' });
  expect(tunnels).toEqual([]);
});

test('a proxy that refuses is named without its password, and the certificate is still checked behind it', async () => {
  const { project } = await behindProxy();
  const refused = await project.cli('doctor', { HTTPS_PROXY: project.env.HTTPS_PROXY.replace(PASSWORD, 'mis-typed') });
  expect(refused.stdout).toMatch(/through HTTPS_PROXY \(http:\/\/127.0.0.1:\d+\).*407/);
  expect(refused.stdout + refused.stderr).not.toContain('mis-typed');
  expect((await project.cli('doctor', { ELASTICSEARCH_CA_FILE: '' })).stdout).toContain('ELASTICSEARCH_CA_FILE');
});

test.each([
  ['https://es.example.com', '', true],
  ['http://es.example.com', '', false],
  ['https://es.example.com', '*', false],
  ['https://es.example.com', 'other,EXAMPLE.com', false],
  ['https://es.example.com', '.example.com', false],
  ['https://es.example.com', '*.example.com', false],
  ['https://es.example.com', 'ample.com', true],
  ['https://es.example.com', 'example.com:443', false],
  ['https://es.example.com:9200', 'example.com:443', true],
  ['https://10.1.2.3', '10.0.0.0/8', false],
  ['https://10.1.2.3', '1.2.3,10.1.2.30,10.0.0.0/99', true],
  ['https://[::1]:9200', '::1', false],
])('%s with NO_PROXY=%s goes through the proxy: %s', (node, NO_PROXY, proxied) => {
  const proxy = proxyFor(new URL(node), { https_proxy: 'proxy:3128', NO_PROXY });
  expect(proxy?.label).toBe(proxied ? 'http://proxy:3128' : undefined);
});
