import type { ScratchDatabase } from '../product/scratch-database.js';
import { Aftercommit } from './aftercommit.js';
import { median, note, takeTurns, withShop, type Bench, type Contender } from './bench.js';
import type { Direct } from './direct.js';
import { installPgsync, Pgsync } from './pgsync.js';
import { describe, race, warmUp, type Figures } from './race.js';
import { table, whole } from './table.js';

export interface Comparison {
  limit: number;
  listener: number;
  /** Medians, by contender. */
  figures: Map<string, Figures>;
}

export const RATES = [
  { key: 'load', label: 'first load, from process start' },
  { key: 'transaction', label: 'one transaction of half the products' },
  { key: 'commits', label: "single-row commits, the writer's time included" },
  { key: 'rename', label: '20 brands renamed' },
] as const;

/** Folders beside the shop's mappings, which give the same documents in another way. */
export const VARIANTS = ['as-query', 'with-transform'];

const OTHERS = [
  { key: 'perCpuSecond', label: 'documents for each second of its own CPU, over those four' },
  { key: 'busyMedian', label: 'commit until a get shows it, right after those writes, median (ms)' },
  { key: 'busyP95', label: 'the same, 95th percentile (ms)' },
  { key: 'median', label: 'the same once the server has merged, median (ms)' },
  { key: 'p95', label: 'the same, 95th percentile (ms)' },
  { key: 'memory', label: 'peak memory (MB)' },
] as const;

export const MEASURES = [...RATES, ...OTHERS];

function medians(runs: Figures[]): Figures {
  const entries = MEASURES.map(({ key }): [string, number | undefined] => {
    const values = runs.flatMap((run) => run[key] ?? []);
    return [key, values.length === runs.length ? median(values) : undefined];
  });
  return Object.fromEntries(entries);
}

function measuring(name: string, rates: number[], measure: () => Promise<number>): () => Promise<void> {
  return async () => {
    const rate = await measure();
    rates.push(rate);
    note(`${name}: ${whole(rate)}`);
  };
}

export async function runComparison(
  bench: Bench,
  direct: Direct,
  { rounds, pgsyncRounds, variants }: { rounds: number; pgsyncRounds: number; variants: string[] },
): Promise<Comparison> {
  const contenders = new Map<string, (database: ScratchDatabase) => Contender>([
    ['aftercommit, BullMQ', (database) => new Aftercommit(bench, database, { redis: true })],
    ['aftercommit, in process', (database) => new Aftercommit(bench, database, { redis: false })],
  ]);
  for (const mappings of variants)
    contenders.set(
      `in process, ${mappings}`,
      (database) => new Aftercommit(bench, database, { redis: false, mappings }),
    );
  const packages = pgsyncRounds > 0 ? await installPgsync() : undefined;
  if (packages) contenders.set('PGSync', (database) => new Pgsync(bench, database, packages));
  const runs = new Map([...contenders.keys()].map((name) => [name, [] as Figures[]]));
  const [limits, listeners]: [number[], number[]] = [[], []];
  const turns = [
    measuring('limit', limits, () => direct.limit()),
    ...[...contenders].map(([name, create]) => async () => {
      if (name === 'PGSync' && runs.get(name)?.length === pgsyncRounds) return;
      const figures = await withShop(bench, (database) => race(bench, database, create(database)));
      runs.get(name)?.push(figures);
      note(`${name}: ${describe(figures)}`);
    }),
    measuring('listener', listeners, () => direct.listener()),
  ];
  await warmUp(bench);
  for (let round = 0; round < rounds; round++) await takeTurns(round, turns);
  const figures = new Map([...runs].map(([name, all]) => [name, medians(all)]));
  return { limit: median(limits), listener: median(listeners), figures };
}

export function comparisonTable({ limit, listener, figures }: Comparison): string {
  const cells = (key: keyof Figures, show: (value: number) => string): string[] =>
    [...figures.values()].map(({ [key]: value }) => (value === undefined ? 'wrong index' : show(value)));
  const rows = [
    ...RATES.map(({ key, label }) => [label, ...cells(key, (rate) => `${whole(rate)} (${(rate / limit).toFixed(2)})`)]),
    ...OTHERS.map(({ key, label }) => [
      label,
      ...cells(key, (value) => (value < 100 ? value.toFixed(1) : whole(value))),
    ]),
  ];
  const header = ['documents a second (share of the limit)', ...figures.keys()];
  return `The limit: ${whole(limit)} documents a second. One call a row: ${whole(listener)}.\n\n${table(header, rows)}`;
}
