import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ScratchDatabase } from '../product/scratch-database.js';

/** The intervals of the checks follow their last timings, and take this long to settle. */
const SETTLE_MS = 15_000;
const MEASURE_MS = 20_000;
const WRITE_EVERY_MS = 20;

/** The time on a core, in ns, of each of our backends but the one that decodes the log. Only Linux tells. */
async function backendTimes(database: ScratchDatabase): Promise<Map<number, number>> {
  const backends = await database.sql<{ pid: number }>(
    `SELECT pid FROM pg_stat_activity
     WHERE datname = current_database() AND application_name LIKE 'aftercommit%' AND backend_type = 'client backend'`,
  );
  const timeOf = (pid: number): number => Number.parseInt(readFileSync(`/proc/${pid}/schedstat`, 'utf8'));
  return new Map(backends.map(({ pid }) => [pid, process.platform === 'linux' ? timeOf(pid) : NaN]));
}

/** The share of one core that our backends take while `step` is repeated. */
export async function shareOfCore(database: ScratchDatabase, step: (at: number) => Promise<unknown>): Promise<string> {
  let steps = 0;
  const repeat = async (ms: number): Promise<void> => {
    for (const end = performance.now() + ms; performance.now() < end; await sleep(WRITE_EVERY_MS)) await step(steps++);
  };
  await repeat(SETTLE_MS);
  const [before, began] = [await backendTimes(database), performance.now()];
  await repeat(MEASURE_MS);
  const used = [...(await backendTimes(database))].reduce((sum, [pid, ns]) => sum + ns - (before.get(pid) ?? 0), 0);
  return `${(used / 1e4 / (performance.now() - began)).toFixed(2)}%`;
}
