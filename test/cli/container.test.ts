import { symlinkSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { read } from '../support/checkout.js';
import { createProject } from '../support/project.js';

test("with the image's settings, probes get through by IPv4 and IPv6, and a ConfigMap's transform finds a package", async () => {
  const [, host] = /AFTERCOMMIT_HOST=(\S+)/.exec(read('deploy/Dockerfile'));
  const project = await createProject({
    schema: `CREATE TABLE t (id int PRIMARY KEY, name text); INSERT INTO t VALUES (1, 'a')`,
    env: { AFTERCOMMIT_HOST: host, AFTERCOMMIT_MAPPINGS: 'etc/mappings' },
  });
  // As the deployment page installs packages, and as the kubelet lays out a ConfigMap.
  project.write('etc/node_modules/shout/index.js', 'module.exports = (text) => text.toUpperCase();');
  project.write('etc/mappings/..2026/t.yaml', 'table: t\nfields: [name]\ntransform: ./t.mjs');
  project.write(
    'etc/mappings/..2026/t.mjs',
    `import shout from 'shout'; export default (d) => ({ name: shout(d.name) });`,
  );
  for (const [target, name] of [
    ['..2026', '..data'],
    ['..data/t.yaml', 't.yaml'],
    ['..data/t.mjs', 't.mjs'],
  ])
    symlinkSync(target, join(project.folder, 'etc/mappings', name));

  const { port } = new URL(await (await project.start()).url());
  const hasIPv6 = Object.values(networkInterfaces()).some((all) => all.some(({ address }) => address === '::1'));
  for (const address of hasIPv6 ? ['127.0.0.1', '[::1]'] : ['127.0.0.1'])
    expect((await fetch(`http://${address}:${port}/healthz`)).status).toBe(200);
  expect(await project.get('t', 1)).toEqual({ name: 'A' });
});
