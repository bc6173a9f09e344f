import { Aftercommit } from './aftercommit.js';
import { note, takeTurns, withShop, type Bench } from './bench.js';
import { MEASURES } from './comparison.js';
import { describe, race, warmUp, type Figures } from './race.js';
import { table } from './table.js';

/** The geometric mean of some shares, and two standard errors to each side. One round cannot tell its error. */
function meanShare(shares: number[]): [mean: number, low: number, high: number] {
  const logs = shares.map(Math.log);
  const mean = logs.reduce((sum, one) => sum + one, 0) / logs.length;
  const variance = logs.reduce((sum, one) => sum + (one - mean) ** 2, 0) / (logs.length - 1);
  const margin = 2 * Math.sqrt(variance / logs.length);
  return [Math.exp(mean), Math.exp(mean - margin), Math.exp(mean + margin)];
}

/** This build's figures as shares of another's, with BullMQ. The machine drifts, so each share is from one round. */
export async function runAgainst(bench: Bench, otherCli: string, rounds: number): Promise<string> {
  const [ours, theirs]: [Figures[], Figures[]] = [[], []];
  const turn = (runs: Figures[], cli?: string) => async (): Promise<void> => {
    const figures = await withShop(bench, (database) =>
      race(bench, database, new Aftercommit(bench, database, { redis: true, cli })),
    );
    if (figures.memory === undefined) throw new Error(`${cli ?? 'This build'} left a wrong index.`);
    runs.push(figures);
    note(`Round ${runs.length} of ${rounds}, ${cli ? 'the other' : 'this'} build: ${describe(figures)}`);
  };
  await warmUp(bench);
  for (let round = 0; round < rounds; round++) await takeTurns(round, [turn(ours), turn(theirs, otherCli)]);
  const rows = MEASURES.map(({ key, label }) => {
    const shares = ours.map((figures, round) => (figures[key] ?? NaN) / (theirs[round]?.[key] ?? NaN));
    const [mean = '', low, high] = meanShare(shares).map((share) => share.toFixed(2));
    return [label, mean, rounds > 1 ? `${low} to ${high}` : 'unknown'];
  });
  return table(['as a share of the other build', 'geometric mean', 'within two standard errors'], rows);
}
