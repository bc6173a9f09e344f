import { JOB_KEYS } from '../documents/job.js';
import { keyPages } from '../documents/key-pages.js';
import type { Dispatcher } from '../dispatch/dispatcher.js';
import { writePages } from '../dispatch/write-pages.js';
import type { Key } from '../mapping/plan/plan.js';
import type { Pool } from '../postgres/pool.js';
import { queryOne, quotedTable } from '../postgres/sql.js';
import { isDrifting, recordCheckpoint, type BackfillProgress, type Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import type { Health } from '../support/health.js';
import { log } from '../support/log.js';
import { retryOutages } from '../support/retry.js';
import { sleep } from '../support/time.js';
import { Pace } from './pace.js';

export interface BackfillParts {
  pool: Pool;
  control: Store;
  dispatcher: Dispatcher;
  health: Health;
}

const WRITER_REPORT_MS = 2000;
const COUNTED_ROWS = 100_000;

/** Members that the log did not carry for the generation before, or that have none before. */
export function newlyPublished(generation: Generation, live: Generation | undefined): number[] {
  return Object.entries(generation.storage).flatMap(([table, { members }]) =>
    Object.entries(members)
      .filter(
        ([oid, { publishedBy }]) =>
          !live || live.stale || isDrifting(live) || live.storage[table]?.members[oid]?.publishedBy !== publishedBy,
      )
      .map(([oid]) => Number(oid)),
  );
}

/** A transaction that wrote to a table before it was published is not decoded, so the backfill must see it. */
export async function awaitWriters(pool: Pool, relations: number[], signal: AbortSignal): Promise<void> {
  const sql = `SELECT DISTINCT virtualtransaction AS id, pid FROM pg_locks
    WHERE locktype = 'relation' AND mode = 'RowExclusiveLock' AND granted AND relation = ANY($1::oid[])
      AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`;
  const read = (): Promise<{ id: string; pid: number | null }[]> => pool.query(sql, [relations]);
  let reportAt = performance.now() + WRITER_REPORT_MS;
  for (let writers = await read(); writers.length > 0;) {
    if (performance.now() > reportAt) {
      const who = writers.map(({ pid }) => (pid === null ? 'a prepared transaction' : `process ${pid}`)).join(', ');
      log.warn(`The load waits for open transactions that wrote to its tables: ${who}.`);
      reportAt = Infinity;
    }
    await sleep(50, signal);
    // A transaction that is prepared meanwhile goes on under another name.
    const earlier = writers;
    writers = (await read()).filter(({ id, pid }) => pid === null || earlier.some((writer) => writer.id === id));
  }
}

/** Of the root, or of some of its partitions. */
export async function estimateRows(pool: Pool, { plan, storage }: Generation, partitions?: number[]): Promise<number> {
  const members = partitions ?? Object.keys(storage[quotedTable(plan.root.table)]?.members ?? {});
  const { rows } = await queryOne<{ rows: number }>(
    pool,
    `SELECT coalesce(sum(CASE WHEN reltuples > 0 THEN reltuples ELSE pg_stat_get_live_tuples(oid) END), 0)::float8 AS rows
     FROM pg_class WHERE oid = ANY($1::oid[])`,
    [members],
  );
  if (rows >= COUNTED_ROWS || partitions) return Math.round(rows);
  // The statistics of a small table may be far behind, and counting it costs little.
  const count = `SELECT count(*)::int AS rows FROM (SELECT FROM ${quotedTable(plan.root.table)} LIMIT ${COUNTED_ROWS}) counted`;
  return (await queryOne<{ rows: number }>(pool, count)).rows;
}

export interface BackfillHooks {
  /** Asked for each page, as a command may change it. */
  rate: () => number | undefined;
  /** Called when no keys are left, while the last pages are still being written. */
  nearEnd: () => void;
}

/** Writes every root from the checkpoint on, in key order. */
export async function backfill(
  { pool, control, dispatcher, health }: BackfillParts,
  generation: Generation,
  { rate, nearEnd }: BackfillHooks,
  signal: AbortSignal,
): Promise<void> {
  const retrying = <T>(work: () => Promise<T>): Promise<T> =>
    retryOutages(health, `backfill ${generation.id}`, signal, work);
  const { checkpoint, done } = generation;
  const progress: BackfillProgress = { checkpoint, done, total: await retrying(() => estimateRows(pool, generation)) };
  await recordCheckpoint(control, generation.id, progress);

  async function* pages(): AsyncGenerator<Key[]> {
    const pace = new Pace(rate, signal);
    const size = (): number => pace.pageSize(JOB_KEYS);
    yield* pace.of(keyPages(pool, generation.plan, { size, after: checkpoint ?? undefined, retrying }));
    nearEnd();
  }

  const onDone = async (keys: Key[]): Promise<void> => {
    progress.checkpoint = keys.at(-1) ?? null;
    progress.done += keys.length;
    await recordCheckpoint(control, generation.id, progress);
  };
  await writePages(dispatcher, generation, pages(), signal, { job: { patient: true }, onDone });
  await recordCheckpoint(control, generation.id, { ...progress, total: progress.done });
}
