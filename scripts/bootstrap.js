// Takes a bare clone to a running script: installs, builds, then runs the TypeScript entry. Needs only Node.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/** Longer than the reaper needs to kill the servers of a script that was interrupted. */
const CLEANUP_TIMEOUT_MS = 10_000;

const root = dirname(import.meta.dirname);
const [entry, ...args] = process.argv.slice(2);
let child, interruptedBy;

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
  process.on(signal, () => {
    interruptedBy = signal;
    child?.kill(signal);
  });
}

async function run(command, commandArgs, options) {
  child = spawn(command, commandArgs, { cwd: root, stdio: 'inherit', ...options });
  const [code, signal] = await once(child, 'exit');
  return code ?? 128 + constants.signals[signal];
}

async function prepare(command, commandArgs) {
  // Progress goes to stderr: stdout belongs to the entry.
  const code = await run(command, commandArgs, { stdio: ['ignore', 2, 2] });
  if (code !== 0) process.exit(code);
  // The step may have ended before the signal reached it.
  if (interruptedBy) process.exit(128 + constants.signals[interruptedBy]);
}

function dependenciesAreCurrent() {
  const installedList = join(root, 'node_modules', '.package-lock.json');
  if (!existsSync(installedList)) return false;
  const packagesIn = (file) => JSON.parse(readFileSync(file, 'utf8')).packages;
  const installed = packagesIn(installedList);
  return Object.entries(packagesIn(join(root, 'package-lock.json'))).every(
    ([path, wanted]) => path === '' || (installed[path] ? installed[path].version === wanted.version : wanted.optional),
  );
}

if (!dependenciesAreCurrent()) await prepare('npm', ['ci', '--include=dev', '--no-audit', '--no-fund']);
await prepare(process.execPath, ['scripts/build.js']);

// A server's folder goes once the server is dead, so an empty parent means that nothing is left running.
const serversDir = mkdtempSync(join(tmpdir(), 'aftercommit-'));
chmodSync(serversDir, 0o755);
const env = { ...process.env, TEST_SERVERS_DIR: serversDir };
const code = await run(process.execPath, ['--import', 'tsx', entry, ...args], { env });

const deadline = Date.now() + CLEANUP_TIMEOUT_MS;
while (readdirSync(serversDir).length > 0 && Date.now() < deadline) await sleep(50);
rmSync(serversDir, { recursive: true, force: true });
process.exit(code);
