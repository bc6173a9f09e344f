import { startSearchProxy, type SearchProxy } from '../faults/search-proxy.js';
import { SearchApi } from '../product/search-api.js';
import { Aftercommit } from './aftercommit.js';
import { median, note, takeTurns, withShop, type Bench } from './bench.js';
import { compare } from './shop.js';
import { table, whole } from './table.js';

export const LONGEST_LOAD_MS = 600_000;

function refusal(status: number, type: string): { status: number; body: object } {
  return { status, body: { error: { type, reason: 'refused by the benchmark' }, status } };
}

export const REFUSALS = {
  '429': refusal(429, 'es_rejected_execution_exception'),
  '503': refusal(503, 'unavailable_shards_exception'),
  'cut connection': 'drop' as const,
};

/** Runs `work` with a proxy before the search server. */
export async function behindProxy<T>(bench: Bench, work: (proxy: SearchProxy) => Promise<T>): Promise<T> {
  const proxy = await startSearchProxy(bench.search.url, { record: false });
  return work(proxy).finally(() => proxy.stop());
}

/** Both loads go through the proxy, so that the refusals are all that differs. */
function firstLoad(bench: Bench, refuseEvery: number): Promise<{ megabytes: number; refused: number }> {
  return withShop(bench, (database) =>
    behindProxy(bench, async (proxy) => {
      const kinds = Object.values(REFUSALS);
      let [requests, refused] = [0, 0];
      proxy.intercept((_, forward) => (++requests % refuseEvery === 0 && kinds[refused++ % kinds.length]) || forward());
      const product = new Aftercommit({ ...bench, search: new SearchApi(proxy.url) }, database, { redis: false });
      try {
        await product.start();
        await product.run.ready(LONGEST_LOAD_MS);
        proxy.intercept(undefined);
        await product.caughtUp();
        const megabytes = product.peakMegabytes();
        await compare(database, bench.search, product.index);
        return { megabytes, refused };
      } finally {
        await product.stop();
      }
    }),
  );
}

/** The first load under a search server that refuses every tenth request, beside an undisturbed one. */
export async function runRefusals(bench: Bench, rounds: number): Promise<string> {
  const loads = [
    { label: 'undisturbed', every: Infinity, peaks: [] as number[], refusals: [] as number[] },
    { label: 'every tenth request gets a 429, a 503 or a cut connection', every: 10, peaks: [], refusals: [] },
  ];
  for (let round = 0; round < rounds; round++) {
    const turns = loads.map(({ label, every, peaks, refusals }) => async () => {
      const { megabytes, refused } = await firstLoad(bench, every);
      note(`${label}: ${whole(megabytes)} MB, ${refused} refused`);
      peaks.push(megabytes);
      refusals.push(refused);
    });
    await takeTurns(round, turns);
  }
  const undisturbed = median(loads[0]?.peaks ?? []);
  return table(
    [`first load of ${whole(bench.products)} products`, 'requests refused', 'peak memory', 'share'],
    loads.map(({ label, peaks, refusals }) => [
      label,
      whole(median(refusals)),
      `${whole(median(peaks))} MB`,
      (median(peaks) / undisturbed).toFixed(2),
    ]),
  );
}
