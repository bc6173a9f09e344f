import { constants } from 'node:os';
import { parseCLI, startVitest, type Vitest } from 'vitest/node';

export interface Counts {
  passed: number;
  failed: number;
  skipped: number;
}

// Vitest would exit with the code so far, which is 0 for a run that has not failed yet.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const)
  process.on(signal, () => process.exit(128 + constants.signals[signal]));

function count(vitest: Vitest): Counts {
  const counts = { passed: 0, failed: vitest.state.getUnhandledErrors().length, skipped: 0 };
  for (const file of vitest.state.getTestModules()) {
    // A file that does not load, or whose hook throws, has no failed test to show for it.
    counts.failed += [file, ...file.children.allSuites()].filter((suite) => suite.errors().length > 0).length;
    for (const test of file.children.allTests()) {
      const { state } = test.result();
      counts[state === 'pending' ? 'failed' : state] += 1;
    }
  }
  return counts;
}

/** Runs Vitest with these arguments, on `projects` unless they name others. */
export async function runTests(args: string[], projects: string[]): Promise<Counts> {
  process.exitCode = 0;
  try {
    const { filter, options } = parseCLI(['vitest', 'run', ...args]);
    if (args.includes('--help')) process.exit(0);
    const vitest = await startVitest('test', filter, { project: projects, ...options, run: true, watch: false });
    await vitest.close();
    const counts = count(vitest);
    // Vitest reports a failed global set-up, or a filter that matches nothing, through the exit code alone.
    return { ...counts, failed: counts.failed || (process.exitCode ? 1 : 0) };
  } catch (error) {
    console.error(error);
    return { passed: 0, failed: 1, skipped: 0 };
  }
}

export function exitWith({ passed, failed, skipped }: Counts): void {
  if (skipped > 0) console.log(`${skipped} skipped`);
  process.stdout.write(`${passed} passed, ${failed} failed\n`, () => process.exit(failed > 0 ? 1 : 0));
}
