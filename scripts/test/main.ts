import { parseCLI, startVitest, type Vitest } from 'vitest/node';

function count(vitest: Vitest) {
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

let counts = { passed: 0, failed: 1, skipped: 0 };
try {
  const { filter, options } = parseCLI(['vitest', 'run', ...process.argv.slice(2)]);
  if (process.argv.includes('--help')) process.exit(0);
  const vitest = await startVitest('test', filter, { ...options, run: true, watch: false });
  await vitest.close();
  counts = count(vitest);
} catch (error) {
  console.error(error);
}

// Vitest reports a failed global set-up, or a filter that matches nothing, through the exit code alone.
const failed = counts.failed || (process.exitCode ? 1 : 0);
if (counts.skipped > 0) console.log(`${counts.skipped} skipped`);
process.stdout.write(`${counts.passed} passed, ${failed} failed\n`, () => process.exit(failed > 0 ? 1 : 0));
