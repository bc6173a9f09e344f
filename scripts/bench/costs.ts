import { queuePrefix } from '../../indexer/queue/bullmq-protocol.js';
import { startWorkers } from '../../indexer/queue/bullmq-workers.js';
import { redisConfig } from '../../indexer/queue/redis-config.js';
import { postgresConfig } from '../../indexer/postgres/connection-config.js';
import { readInstallation } from '../../indexer/state/installation.js';
import { announce, openPresence } from '../../indexer/state/presence.js';
import { Store } from '../../indexer/state/store.js';
import { Health } from '../../indexer/support/health.js';
import type { ScratchDatabase } from '../product/scratch-database.js';
import { Aftercommit } from './aftercommit.js';
import { afterMerges, median, percentile, seconds, takeTurns, withShop, type Bench } from './bench.js';
import { compare } from './shop.js';
import { table, whole } from './table.js';
import { latencies, oneTransaction, singleRowCommits } from './writers.js';

const IDLE_WORKER_SLOTS = 8;

/** In turns with a database that is not set up, as the machine's speed drifts. It leaves the product running. */
function commitRates(bench: Bench, database: ScratchDatabase, product: Aftercommit): Promise<string[][]> {
  const count = bench.products / 10;
  const rate = async (on: ScratchDatabase): Promise<number> =>
    count / (await seconds(() => singleRowCommits(on, 1, count, 2030)));
  return withShop(bench, async (plain) => {
    const [without, stopped, indexing]: [number[], number[], number[]] = [[], [], []];
    for (let round = 0; round < 3; round++) {
      indexing.push(await rate(database));
      await product.caughtUp();
      await product.stop();
      await afterMerges(bench, product.index);
      const turns = [async () => without.push(await rate(plain)), async () => stopped.push(await rate(database))];
      await takeTurns(round, turns);
      await product.start();
      await product.caughtUp();
    }
    return [
      ['commits a second, without aftercommit', whole(median(without))],
      ['commits a second, set up but stopped', whole(median(stopped))],
      ['commits a second, while it indexes them on the same cores', whole(median(indexing))],
    ];
  });
}

/** WAL and index writes for updates of a column that no mapping uses. */
async function unmappedUpdates({ products }: Bench, database: ScratchDatabase, product: Aftercommit): Promise<string> {
  const update = `UPDATE products SET stock = stock + 1 WHERE id <= ${products / 2}`;
  // Each measured update starts from the same state: vacuumed, and right after a checkpoint.
  await database.sql('VACUUM products');
  await product.caughtUp();
  await database.sql('CHECKPOINT');
  const written = await product.run.metric('documents_total');
  const [start] = await database.sql<{ lsn: string }>('SELECT pg_current_wal_insert_lsn() AS lsn');
  const [end] = await database.sql<{ bytes: string }>(
    `${update}; SELECT pg_current_wal_insert_lsn() - '${start?.lsn}' AS bytes`,
  );
  await product.caughtUp();
  const writes = (await product.run.metric('documents_total')) - written;
  return `${whole(writes)} index writes, ${whole(Number(end?.bytes) / (products / 2))} bytes of WAL a row`;
}

/** The leader runs no job itself, and the one worker answers each at once. The index is wrong after this. */
async function dispatchRate(bench: Bench, database: ScratchDatabase, product: Aftercommit): Promise<string> {
  const presence = await openPresence(postgresConfig(database.url), IDLE_WORKER_SLOTS);
  const workers = startWorkers({
    redis: redisConfig(bench.redis, undefined, 'aftercommit'),
    prefix: queuePrefix(await readInstallation(new Store(presence, 'aftercommit'))),
    concurrency: IDLE_WORKER_SLOTS,
    handler: () => Promise.resolve({ written: 0, fanOuts: [] }),
    health: new Health(),
  });
  await announce(presence, 'aftercommit', 'worker');
  await product.start('--concurrency', '0');
  await product.caughtUp();
  const cpu = (): Promise<number> => product.run.metric('process_cpu_seconds_total');
  const [rates, cpuBefore] = [[] as number[], await cpu()];
  for (let round = 0; round < 3; round++) {
    await oneTransaction(database, bench.products, 2031);
    rates.push(bench.products / (await seconds(() => product.run.wait('timeout=200&refresh=false'))));
  }
  const perCpuSecond = (3 * bench.products) / ((await cpu()) - cpuBefore);
  await product.stop();
  await workers.close(0);
  await presence.close();
  return `${whole(median(rates))} documents a second; ${whole(perCpuSecond)} a second of its own CPU`;
}

export function runCosts(bench: Bench): Promise<string> {
  return withShop(bench, async (database) => {
    const product = new Aftercommit(bench, database, { redis: true });
    await product.start();
    await product.found(bench.products);
    const rows = await commitRates(bench, database, product);

    let running = true;
    const reindex = product.command('reindex').finally(() => (running = false));
    const [times] = await Promise.all([
      latencies(bench, database, product.index, { pauseMs: 50, goOn: () => running }),
      reindex,
    ]);
    rows.push(['a live change during a reindex, 95th percentile', `${whole(percentile(times, 0.95))} ms`]);

    rows.push(['`stock` updated in half the products', await unmappedUpdates(bench, database, product)]);

    await product.stop();
    await compare(database, bench.search, product.index);

    rows.push(['the leader alone dispatches', await dispatchRate(bench, database, product)]);
    return table(['', 'measured'], rows);
  });
}
