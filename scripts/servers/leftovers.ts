import { spawn } from 'node:child_process';
import { chmod, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import { giveToServerAccount } from './account.js';

const processes = new Map<number, NodeJS.Signals>();
const folders = new Set<string>();
let reaper: Writable | undefined;

function tellReaper(): void {
  if (!reaper) {
    // Detached, so that the Ctrl-C which ends this process does not reach it.
    const child = spawn(process.execPath, [join(import.meta.dirname, 'reaper.js')], {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
      env: {},
    });
    child.unref();
    reaper = child.stdin;
  }
  reaper.write(`${JSON.stringify({ processes: [...processes], folders: [...folders] })}\n`);
}

/** Has the process group sent `signal` if this process ends first. Returns the function that withdraws that. */
export function killOnExit(pid: number, signal: NodeJS.Signals): () => void {
  processes.set(pid, signal);
  tellReaper();
  return () => {
    processes.delete(pid);
    tellReaper();
  };
}

/** A folder that a server may write to, removed at the latest when this process ends. */
export async function makeServerFolder(label: string): Promise<string> {
  const folder = await mkdtemp(join(process.env.TEST_SERVERS_DIR ?? tmpdir(), `aftercommit-${label}-`));
  folders.add(folder);
  tellReaper();
  await chmod(folder, 0o755);
  await giveToServerAccount(folder);
  return folder;
}

export async function removeServerFolder(folder: string): Promise<void> {
  await rm(folder, { recursive: true, force: true, maxRetries: 5 });
  folders.delete(folder);
  tellReaper();
}
