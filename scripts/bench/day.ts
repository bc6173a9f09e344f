import { setTimeout as sleep } from 'node:timers/promises';
import type { ScratchDatabase } from '../product/scratch-database.js';
import { Random } from '../soak/random.js';
import { Aftercommit } from './aftercommit.js';
import { note, withShop, type Bench, type Contender } from './bench.js';
import { Pgsync } from './pgsync.js';
import { compare } from './shop.js';
import { table, whole } from './table.js';
import { updatedIn } from './writers.js';

const COMMITS = 2000;
const PAUSE_MS = 5;
const COMMITS_AN_ANALYZE = 200;
const YEAR = 2033;
/** No contender says when it has nothing left, so the server's count must stand still for this long. */
const QUIET_MS = 2000;

/** Each real edit is of another product, and so changes one document. The last commit is one. */
function dayOf(products: number): { statements: string[]; edits: number } {
  const random = new Random(1);
  // A few rows get most of the traffic.
  const popular = (rows: number): number => Math.ceil(rows ** random.next());
  let edits = 0;
  const statements = Array.from({ length: COMMITS }, (_, at) => {
    const kind = at === COMMITS - 1 ? 0 : random.next();
    if (kind < 0.05)
      return `UPDATE products SET price = price + 1, updated_at = '${YEAR}-06-01Z' WHERE id = ${++edits}`;
    if (kind < 0.1) return `UPDATE brands SET seen_at = clock_timestamp() WHERE id = ${popular(100)}`;
    if (kind < 0.5) return `UPDATE customers SET seen_at = clock_timestamp() WHERE id = ${popular(products / 5)}`;
    return `UPDATE products SET stock = stock + 1 WHERE id = ${popular(products)}`;
  });
  return { statements, edits };
}

/** Counted by the server, so the same way for all. */
async function writesTo({ search }: Bench, index: string): Promise<number> {
  type Stats = { _all: { primaries: { indexing: { index_total: number } } } };
  for (let last = -1; ; await sleep(QUIET_MS)) {
    const now = (await search.request<Stats>('GET', `/${index}/_stats/indexing`))._all.primaries.indexing.index_total;
    if (now === last) return now;
    last = now;
  }
}

async function liveThrough(bench: Bench, database: ScratchDatabase, contender: Contender): Promise<string[]> {
  const { statements, edits } = dayOf(bench.products);
  try {
    await contender.start();
    await contender.found(bench.products);
    const before = await writesTo(bench, contender.index);
    for (const [at, statement] of statements.entries()) {
      if (at % COMMITS_AN_ANALYZE === 1) await database.sql('ANALYZE brands, customers, products');
      await database.sql(statement).then(() => sleep(PAUSE_MS));
    }
    await contender.found(edits, updatedIn(YEAR));
    const written = (await writesTo(bench, contender.index)) - before;
    await compare(database, bench.search, contender.index);
    const built =
      contender instanceof Aftercommit ? await contender.run.metric('table_documents_built_total') : undefined;
    return [
      whole(edits),
      whole(written),
      (written / edits).toFixed(2),
      built === undefined ? '' : (built / edits).toFixed(2),
    ];
  } finally {
    await contender.stop();
  }
}

/** Mostly counters and touches of columns that no document shows, and some real edits. */
export async function runDay(bench: Bench, pgsyncPackages?: string): Promise<string> {
  const contenders: Record<string, (database: ScratchDatabase) => Contender | Promise<Contender>> = {
    async aftercommit(database) {
      const product = new Aftercommit(bench, database, { redis: false });
      // The day then begins with a new process, on an index that is built.
      await product.command('run', '--setup', '--once');
      return product;
    },
    ...(pgsyncPackages && { PGSync: (database) => new Pgsync(bench, database, pgsyncPackages) }),
  };
  const rows: string[][] = [];
  for (const [name, create] of Object.entries(contenders)) {
    note(`An ordinary day: ${name}`);
    await withShop(bench, async (database) => {
      await database.sql('ALTER TABLE brands ADD seen_at timestamptz; ALTER TABLE customers ADD seen_at timestamptz');
      rows.push([name, ...(await liveThrough(bench, database, await create(database)))]);
    });
  }
  return table(
    [
      `${whole(COMMITS)} commits on ${whole(bench.products)} products`,
      'changed',
      'written',
      'for each',
      'built for each',
    ],
    rows,
  );
}
