import { existsSync, writeFileSync } from 'node:fs';
import { cpus, totalmem } from 'node:os';
import { resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { SearchApi } from '../product/search-api.js';
import { startPostgres, startRedis, startSearch } from '../servers/index.js';
import { runAgainst } from './against.js';
import { note, withShop, type Bench } from './bench.js';
import { chart } from './chart.js';
import { runChecks } from './checks.js';
import { runClock } from './clock.js';
import { comparisonTable, runComparison, VARIANTS } from './comparison.js';
import { runCosts } from './costs.js';
import { runDay } from './day.js';
import { Direct } from './direct.js';
import { runFlat } from './flat.js';
import { runMemory } from './memory.js';
import { installPgsync } from './pgsync.js';
import { runRefusals } from './refusals.js';
import { runRepair } from './repair.js';
import { runScale } from './scale.js';
import { runSeveral } from './several.js';
import { loadShop } from './shop.js';
import { runTenants } from './tenants.js';
import { whole } from './table.js';

const PARTS = [
  'comparison',
  'against',
  'day',
  'flat',
  'several',
  'repair',
  'costs',
  'scale',
  'refusals',
  'memory',
  'checks',
  'clock',
  'tenants',
];
/** These measure no speed, and need no warm server. */
const UNTIMED_PARTS = ['refusals', 'memory', 'checks', 'clock'];
/** The search server's JVM gets four times faster over these. */
const WARM_UP_DOCUMENTS = 300_000;
/** The day counts writes, and a larger shop would only make it longer. */
const DAY_PRODUCTS = 20_000;

function multipleOf(step: number): (text: string) => number {
  return (text) => {
    if (Number(text) > 0 && Number(text) % step === 0) return Number(text);
    throw new InvalidArgumentError(`Give a positive multiple of ${step}.`);
  };
}

function existingFile(path: string): string {
  if (existsSync(path)) return resolve(path);
  throw new InvalidArgumentError('There is no such file. Run "npm ci" in that checkout, which builds it.');
}

const options = new Command('npm run bench --')
  .option('--pgsync [rounds]', 'also measure PGSync 7.3, in all rounds or the first few; needs pip', multipleOf(1))
  .addOption(
    new Option('--variants <names...>', 'also measure these forms of the mapping').choices(VARIANTS).default([]),
  )
  .addOption(
    new Option('--engine <name>', 'the search server').choices(['opensearch', 'elasticsearch']).default('opensearch'),
  )
  .addOption(new Option('--only <parts...>', 'what to measure').choices(PARTS).default(PARTS))
  .option('--products <count>', 'size of the workload', multipleOf(100), 100_000)
  .option('--rounds <count>', 'rounds of the comparison, of which the median is shown', multipleOf(1), 3)
  .option('--against <file>', "also measure this build against another's dist/cli/main.js", existingFile)
  .option('--no-merge-on-refresh', "keep OpenSearch's refreshes from waiting for a merge")
  .option('--chart <file>', 'draw the comparison as SVG')
  .addHelpText('after', '\nExample:\n  npm run bench -- --pgsync --chart docs/benchmark.svg')
  .parse()
  .opts<{
    pgsync?: true | number;
    variants: string[];
    engine: Bench['engine'];
    only: string[];
    products: number;
    rounds: number;
    against?: string;
    mergeOnRefresh: boolean;
    chart?: string;
  }>();

const { products, only, engine, rounds } = options;
const searchVariable = `TEST_${engine.toUpperCase()}_URL`;

const started: { stop(): Promise<void> }[] = [];
async function server(variable: string, start: () => Promise<{ url: string; stop(): Promise<void> }>): Promise<string> {
  const given = process.env[variable];
  if (given) return given;
  const handle = await start();
  started.push(handle);
  return handle.url;
}

try {
  const [postgres, search, redis] = await Promise.all([
    server('TEST_DATABASE_URL', () => startPostgres({ settings: { shared_buffers: '1GB', max_wal_size: '8GB' } })),
    server(searchVariable, () => startSearch({ engine, benchmark: true, heapMb: 2048 })),
    server('TEST_REDIS_URL', () => startRedis()),
  ]);
  note(`Loading ${whole(products)} products.`);
  const bench: Bench = {
    postgres,
    redis,
    products,
    engine,
    search: new SearchApi(search),
    template: await loadShop(postgres, products),
  };
  if (engine === 'opensearch' && !options.mergeOnRefresh) {
    const template = { index_patterns: ['bench_*'], settings: { 'index.merge_on_flush.enabled': false } };
    await bench.search.request('PUT', '/_template/bench', template);
    started.unshift({ stop: async () => void (await bench.search.request('DELETE', '/_template/bench')) });
  }
  console.log(
    `${cpus().length} cores (${cpus()[0]?.model}), ${whole(totalmem() / 2 ** 30)} GiB, Node ${process.version}\n`,
  );

  await withShop(bench, async (database) => {
    if (only.every((part) => UNTIMED_PARTS.includes(part))) return;
    const direct = await Direct.prepare(bench, database);
    const warmUp = process.env[searchVariable] ? 1 : WARM_UP_DOCUMENTS;
    for (let sent = 0; sent < warmUp; sent += products)
      note(`Warming up: ${whole(await direct.limit({ checked: false }))}`);
    if (!only.includes('comparison')) return;
    const comparison = await runComparison(bench, direct, {
      rounds,
      pgsyncRounds: options.pgsync === true ? rounds : (options.pgsync ?? 0),
      variants: options.variants,
    });
    console.log(`${comparisonTable(comparison)}\n`);
    if (options.chart) writeFileSync(options.chart, chart(comparison));
    const ours = [...comparison.figures].filter(([name]) => name !== 'PGSync');
    if (ours.some(([, figures]) => figures.memory === undefined)) process.exitCode = 1;
  });
  if (only.includes('against') && options.against) console.log(`${await runAgainst(bench, options.against, rounds)}\n`);
  if (only.includes('flat')) console.log(`${await runFlat(bench, rounds)}\n`);
  if (only.includes('several')) console.log(`${await runSeveral(bench, rounds)}\n`);
  if (only.includes('repair')) console.log(`${await runRepair(bench, rounds)}\n`);
  if (only.includes('day')) {
    const size = Math.min(products, DAY_PRODUCTS);
    const smaller = { ...bench, products: size, template: await loadShop(postgres, size) };
    console.log(`${await runDay(smaller, options.pgsync ? await installPgsync() : undefined)}\n`);
  }
  if (only.includes('costs')) console.log(`${await runCosts(bench)}\n`);
  if (only.includes('refusals')) console.log(`${await runRefusals(bench, rounds)}\n`);
  if (only.includes('memory')) console.log(`${await runMemory(bench)}\n`);
  if (only.includes('checks')) console.log(`${await runChecks(bench)}\n`);
  if (only.includes('clock')) console.log(`${await runClock(bench)}\n`);
  if (only.includes('tenants')) console.log(`${await runTenants(bench)}\n`);
  if (only.includes('scale')) console.log(await runScale(bench));
} finally {
  for (const handle of started) await handle.stop();
}
process.exit();
