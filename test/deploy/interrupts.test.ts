import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, scratchFolder } from '../support/checkout.js';

/** Signals the command once it has printed "half way". */
async function interrupted(signal, [command, ...args], env) {
  const child = spawn(command, args, {
    cwd: root,
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  let output = '';
  child.stdout.on('data', (text) => {
    output += text;
    if (!child.killed && output.includes('half way')) child.kill(signal);
  });
  const [code] = await once(child, 'exit');
  return code;
}

test.each([
  ['SIGINT', 130, ['main.ts']],
  ['SIGTERM', 143, ['servers.ts', '--only', 'special']],
])('a test run that gets %s half way exits with %i', async (signal, code, [script, ...args]) => {
  const folder = scratchFolder();
  const projects = ['main', 'servers'].map((name) => ({ test: { name, globals: true } }));
  writeFileSync(join(folder, 'vitest.config.mjs'), `export default ${JSON.stringify({ test: { projects } })}`);
  writeFileSync(
    join(folder, 'slow.test.js'),
    `test('slow', () => new Promise((resolve) => { console.log('half way'); setTimeout(resolve, 4000); }));`,
  );
  const command = [process.execPath, '--import', 'tsx', `scripts/test/${script}`, ...args, '--root', folder];
  expect(await interrupted(signal, command)).toBe(code);
});

test.each([
  ['SIGINT', 130],
  ['SIGTERM', 143],
])('.ci/run that gets %s exits with %i, also if its steps succeed', async (signal, code) => {
  const folder = scratchFolder();
  const npm = `#!/bin/sh\necho '1 passed, 0 failed'; echo half way; exec sleep 3`;
  writeFileSync(join(folder, 'npm'), npm, { mode: 0o755 });
  expect(await interrupted(signal, ['.ci/run'], { PATH: `${folder}:${process.env.PATH}` })).toBe(code);
});
