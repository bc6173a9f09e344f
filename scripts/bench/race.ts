import type { ScratchDatabase } from '../product/scratch-database.js';
import { Aftercommit } from './aftercommit.js';
import { afterMerges, median, note, percentile, seconds, withShop, type Bench, type Contender } from './bench.js';
import { compare, WrongIndex } from './shop.js';
import { latencies, oneTransaction, commitInLoop, updatedIn } from './writers.js';

/** Documents a second, then milliseconds and megabytes. A run that ends with a wrong index has none. */
export type Figures = Partial<
  Record<
    | 'load'
    | 'transaction'
    | 'commits'
    | 'rename'
    | 'perCpuSecond'
    | 'median'
    | 'p95'
    | 'busyMedian'
    | 'busyP95'
    | 'memory',
    number
  >
>;

const LATENCY_PROBES = 200;
const RENAMED_BRANDS = 20;

/** Takes one contender through the scenarios, one after another on one database. */
export async function race(bench: Bench, database: ScratchDatabase, contender: Contender): Promise<Figures> {
  const { products, search } = bench;
  const { index } = contender;
  const figures: Figures = {};
  const scenario = async (name: keyof Figures, documents: number, timed: () => Promise<void>): Promise<void> => {
    figures[name] = documents / (await seconds(timed));
  };
  const [half, fifth] = [products / 2, products / 5];
  try {
    await scenario('load', products, () => contender.start().then(() => contender.found(products)));

    await oneTransaction(database, half, 2030);
    await scenario('transaction', half, () => contender.found(half, updatedIn(2030)));

    await scenario('commits', fifth, async () => {
      await commitInLoop(database, half + 1, fifth, 2031);
      await contender.found(fifth, updatedIn(2031));
    });

    await database.sql(`UPDATE brands SET name = 'Renamed ' || id WHERE id <= ${RENAMED_BRANDS}`);
    await scenario('rename', fifth, () => contender.found(fifth, { prefix: { 'brand.name': 'Renamed' } }));

    figures.perCpuSecond = (products + half + 2 * fifth) / contender.cpuSeconds();

    const probe = (): Promise<number[]> =>
      latencies(bench, database, index, { pauseMs: 10, goOn: (taken) => taken < LATENCY_PROBES });
    const busy = await probe();
    await afterMerges(bench, index);
    const times = await probe();
    await search.request('POST', `/${index}/_refresh`);
    await compare(database, search, index);
    return Object.assign(figures, {
      median: median(times),
      p95: percentile(times, 0.95),
      busyMedian: median(busy),
      busyP95: percentile(busy, 0.95),
      memory: contender.peakMegabytes(),
    });
  } catch (error) {
    if (!(error instanceof WrongIndex)) throw error;
    note(`No figure: ${error.message}`);
    return {};
  } finally {
    await contender.stop();
  }
}

/** Loading alone leaves the server's code for updates, versions and gets cold. */
export async function warmUp(bench: Bench): Promise<void> {
  note('Warming up: one round that does not count.');
  await withShop(bench, (database) => race(bench, database, new Aftercommit(bench, database, { redis: false })));
}

export function describe(figures: Figures): string {
  return Object.entries(figures)
    .map(([key, value]) => `${key} ${value.toFixed(1)}`)
    .join(', ');
}
