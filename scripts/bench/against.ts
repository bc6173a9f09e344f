import { Aftercommit } from './aftercommit.js';
import { median, note, takeTurns, withShop, type Bench } from './bench.js';
import { MEASURES } from './comparison.js';
import { race, type Figures } from './race.js';
import { table } from './table.js';

/** This build's figures as shares of another's, with BullMQ. The machine drifts, so each share is from one round. */
export async function runAgainst(bench: Bench, otherCli: string, rounds: number): Promise<string> {
  const [ours, theirs]: [Figures[], Figures[]] = [[], []];
  const turn = (runs: Figures[], cli?: string) => async (): Promise<void> => {
    const figures = await withShop(bench, (database) =>
      race(bench, database, new Aftercommit(bench, database, { redis: true, cli })),
    );
    if (figures.memory === undefined) throw new Error(`${cli ?? 'This build'} left a wrong index.`);
    runs.push(figures);
  };
  note('Warming up: one round that does not count.');
  await turn([])();
  for (let round = 0; round < rounds; round++) {
    note(`Against the other build: round ${round + 1} of ${rounds}.`);
    await takeTurns(round, [turn(ours), turn(theirs, otherCli)]);
  }
  const rows = MEASURES.map(({ key, label }) => {
    const shares = ours.map((figures, round) => (figures[key] ?? NaN) / (theirs[round]?.[key] ?? NaN));
    return [label, ...[median(shares), Math.min(...shares), Math.max(...shares)].map((share) => share.toFixed(2))];
  });
  return table(['as a share of the other build', 'median', 'least', 'most'], rows);
}
