// Outlives the process that started the servers and clears up after it, however that ended: Ctrl-C, a crash or kill -9.
// Each line on stdin is the whole list of what is left to clear; the end of stdin is the owner's death.
import { rmSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

/** Time for PostgreSQL to end its backends and free its shared memory. */
const GRACE_MS = 3000;

function signalGroup(pid, signal) {
  try {
    return process.kill(-pid, signal);
  } catch {
    return false;
  }
}

let left = { processes: [], folders: [] };
for await (const line of createInterface({ input: process.stdin })) left = JSON.parse(line);

for (const [pid, signal] of left.processes) signalGroup(pid, signal);
const deadline = Date.now() + GRACE_MS;
while (left.processes.some(([pid]) => signalGroup(pid, 0)) && Date.now() < deadline) await sleep(25);
for (const [pid] of left.processes) signalGroup(pid, 'SIGKILL');
for (const folder of left.folders) rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
