import { readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cached } from '../../scripts/servers/cache.js';
import { installFromConda } from '../../scripts/servers/conda.js';
import { exec, freshClone, INSTALL_TIMEOUT_MS, read, root, scratchFolder } from '../support/checkout.js';

const timeout = INSTALL_TIMEOUT_MS;

/** npm 12 and pnpm 12, and a Node that they run on. */
async function newestTools() {
  const node = await installFromConda(['nodejs=24']);
  const home = await cached('npm-12-pnpm-12', async (scratch) => {
    await exec(scratch, ['npm', 'install', '--prefix', 'tools', '--no-audit', '--no-fund', 'npm@12', 'pnpm@12']);
    return join(scratch, 'tools');
  });
  return { PATH: `${home}/node_modules/.bin:${node}:${process.env.PATH}`, npm_config_audit: 'false' };
}

/** Runs the manual's line that begins so in a new project, and then a clean install from its lockfile. */
async function expectLineToWork(beginning, variables, again) {
  const line = read('docs/in-your-project.md')
    .split('\n')
    .find((one) => one.startsWith(beginning));
  const env = { ...(await newestTools()), ...variables };
  const app = scratchFolder();
  writeFileSync(join(app, 'package.json'), '{ "private": true }');
  await exec(app, ['sh', '-c', line], env);
  rmSync(join(app, 'node_modules'), { recursive: true });
  await exec(app, again, env);
  expect(await exec(app, ['npx', '--no', '--', 'aftercommit', '--help'], env)).toContain('Usage: aftercommit');
}

test("the manual's line for a package file works under pnpm 12", { timeout }, async () => {
  const clone = await freshClone();
  symlinkSync(join(root, 'node_modules'), join(clone, 'node_modules'));
  const destination = scratchFolder();
  await exec(clone, ['npm', 'pack', '--pack-destination', destination]);
  const FILE = join(destination, readdirSync(destination)[0]);
  await expectLineToWork('pnpm add', { FILE }, ['pnpm', 'install', '--frozen-lockfile']);
});

test("the manual's line for a git URL works under npm 12", { timeout }, async () => {
  await expectLineToWork('echo allow-git', { URL: `file://${await freshClone()}` }, ['npm', 'ci']);
});
