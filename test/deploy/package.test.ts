import { readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { exec, freshClone, INSTALL_TIMEOUT_MS, root, scratchFolder } from './checkout.js';

async function expectInstallToWork(source) {
  const app = scratchFolder();
  writeFileSync(join(app, 'package.json'), '{ "private": true }');
  await exec(app, ['npm', 'install', '--no-audit', '--no-fund', source]);

  expect(await exec(app, [join(app, 'node_modules/.bin/aftercommit'), '--help'])).toContain('Usage: aftercommit');
  const countExports = `import('aftercommit').then((client) => console.log('%d', Object.keys(client).length))`;
  expect(Number(await exec(app, ['node', '--eval', countExports], { FORCE_COLOR: '0' }))).toBeGreaterThan(0);

  const files = readdirSync(join(app, 'node_modules/aftercommit'), { recursive: true });
  expect(files).toEqual(expect.arrayContaining(['LICENSE', 'dist/client/index.d.ts']));
  expect(files.filter((file) => /^(test|scripts|indexer)\/|tsbuildinfo$/.test(file))).toEqual([]);
}

test('the command and the client work from a packed tarball', { timeout: INSTALL_TIMEOUT_MS }, async () => {
  const clone = await freshClone();
  symlinkSync(join(root, 'node_modules'), join(clone, 'node_modules'));
  const destination = scratchFolder();
  await exec(clone, ['npm', 'pack', '--pack-destination', destination]);
  await expectInstallToWork(join(destination, readdirSync(destination)[0]));
});

test('the command and the client work from a git URL', { timeout: INSTALL_TIMEOUT_MS }, async () => {
  await expectInstallToWork(`git+file://${await freshClone()}`);
});
