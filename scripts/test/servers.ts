// The slower suite: the central tests again on other servers, then the tests that need particular ones.
import { startPostgres } from '../servers/index.js';
import { COMBINATIONS, type Combination } from './combinations.js';
import { exitWith, runTests, type Counts } from './run-tests.js';

const CENTRAL_TESTS = [
  'test/core/',
  'test/rebuild/',
  'test/tenants/life',
  'test/tenants/apart',
  'test/mapping/extensions',
  'test/onboarding/import-pgsync',
];
/** Vitest's projects that start what they need, by their names here. */
const PROJECTS: Record<string, string> = {
  'newest-postgres': 'newest-postgres',
  long: 'long',
  special: 'servers',
};

/** The one search server stands in for both engines. */
async function runOn(combination: Combination, args: string[]): Promise<Counts> {
  const [postgres, search] = await Promise.all([
    startPostgres({ version: combination.postgres, settings: { fsync: 'off' } }),
    combination.startSearch(),
  ]);
  const before = { ...process.env };
  const variables = {
    TEST_DATABASE_URL: postgres.url,
    TEST_POSTGRES_VERSION: combination.postgres,
    TEST_ELASTICSEARCH_URL: search.url,
    TEST_OPENSEARCH_URL: search.url,
    ...search.variables,
  };
  Object.assign(process.env, variables);
  try {
    return await runTests(args.length > 0 ? args : CENTRAL_TESTS, ['main', 'long']);
  } finally {
    for (const name of Object.keys(variables)) delete process.env[name];
    Object.assign(process.env, before);
    await Promise.all([postgres.stop(), search.stop()]);
  }
}

const all = [...Object.keys(COMBINATIONS), ...Object.keys(PROJECTS)];
const args = process.argv.slice(2);
const at = args.indexOf('--only');
const chosen = at < 0 ? all : (args.splice(at, 2)[1] ?? '').split(',');
if (!chosen.every((name) => all.includes(name))) {
  console.error(`--only takes one or more of ${all.join(', ')}, by commas.`);
  process.exit(2);
}

const total: Counts = { passed: 0, failed: 0, skipped: 0 };
const lines: string[] = [];
for (const name of chosen) {
  console.log(`\n${name}`);
  const started = performance.now();
  const combination = COMBINATIONS[name];
  const counts = await (combination ? runOn(combination, args) : runTests(args, [PROJECTS[name] ?? name]));
  for (const key of ['passed', 'failed', 'skipped'] as const) total[key] += counts[key];
  const seconds = Math.round((performance.now() - started) / 1000);
  lines.push(`${name}: ${counts.passed} passed, ${counts.failed} failed, ${counts.skipped} skipped in ${seconds} s`);
}
console.log(lines.join('\n'));
exitWith(total);
