import { randomInt } from 'node:crypto';
import { Command, InvalidArgumentError, Option } from 'commander';
import { soak } from './soak.js';
import { FAULTS } from './faults.js';

const SHOWN_DIFFERENCES = 20;

function wholeNumber(text: string): number {
  if (!/^\d+$/.test(text)) throw new InvalidArgumentError('Give a whole number.');
  return Number(text);
}

const flags = new Command('npm run soak --')
  .description('Mixes random writers, reindexes and faults, and checks the index all along.')
  .option('--seconds <number>', 'how long to run', wholeNumber)
  .option('--minutes <number>', 'the same, in minutes', wholeNumber, 2)
  .option('--seed <number>', 'repeats the transactions and faults of an earlier run', wholeNumber)
  .addOption(new Option('--faults <names...>', 'only these').choices(Object.keys(FAULTS)))
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
  .parse()
  .opts<{ seconds?: number; minutes: number; seed?: number; faults?: string[] }>();

const { seed = randomInt(2 ** 31), seconds = flags.minutes * 60 } = flags;
console.log(`Seed: ${seed}`);
const { transactions, documentsRead, comparisons, greenChecks, redChecks, audited, faults, differences } = await soak({
  seed,
  seconds,
  faults: flags.faults,
  log: console.error,
});

console.log(`Transactions: ${transactions}`);
console.log(`Documents checked on the way: ${documentsRead}`);
console.log(`Comparisons of the whole index: ${comparisons}`);
console.log(`Comparisons of the spoilt index behind a 200: ${greenChecks}`);
console.log(`Deletes while it was red: ${redChecks}`);
console.log(`Looks of the audit: ${audited}`);
console.log(`Faults: ${Object.values(faults).reduce((sum, count) => sum + count, 0)}`);
for (const [name, count] of Object.entries(faults).sort()) console.log(`${String(count).padStart(6)}  ${name}`);
console.log(`Differences: ${differences.length}`);
for (const difference of differences.slice(0, SHOWN_DIFFERENCES)) console.log(`  ${difference}`);
process.exit(differences.length === 0 ? 0 : 1);
