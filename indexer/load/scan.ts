import { JOB_KEYS } from '../documents/job.js';
import { keyPages, partitionFilter, type KeyPage } from '../documents/key-pages.js';
import { writePages, type PageOptions } from '../dispatch/write-pages.js';
import type { Key } from '../mapping/plan/plan.js';
import type { Pool } from '../postgres/pool.js';
import { queryOne, quotedTable, type TableName } from '../postgres/sql.js';
import { type Generation, type ScanProgress } from '../state/generations.js';
import { retrier } from '../support/retry.js';
import type { Pace } from './pace.js';
import type { RebuildParts } from './parts.js';
import type { Storage } from '../state/stored.js';

const COUNTED_ROWS = 100_000;

/** Of the roots, or of some partitions of the one. A group counts as its rows. */
export async function estimateRows(
  pool: Pool,
  { plan, storage }: Pick<Generation, 'plan' | 'storage'>,
  partitions?: number[],
): Promise<number> {
  let rows = 0;
  for (const { table } of plan.keys?.roots ?? [plan.root]) rows += await rowsOf(pool, storage, table, partitions);
  return rows;
}

async function rowsOf(pool: Pool, storage: Storage, table: TableName, partitions?: number[]): Promise<number> {
  const members = partitions ?? Object.keys(storage[quotedTable(table)]?.members ?? {});
  const { rows } = await queryOne<{ rows: number }>(
    pool,
    `SELECT coalesce(sum(CASE WHEN reltuples > 0 THEN reltuples ELSE pg_stat_get_live_tuples(oid) END), 0)::float8 AS rows
     FROM pg_class WHERE oid = ANY($1::oid[])`,
    [members],
  );
  if (rows >= COUNTED_ROWS || partitions) return Math.round(rows);
  // The statistics of a small table may be far behind, and counting it costs little.
  const count = `SELECT count(*)::int AS rows FROM (SELECT FROM ${quotedTable(table)} LIMIT ${COUNTED_ROWS}) counted`;
  return (await queryOne<{ rows: number }>(pool, count)).rows;
}

export interface Scan {
  /** The scan goes on from it, and keeps it up to date. */
  progress: ScanProgress;
  record: () => Promise<void>;
  job: PageOptions['job'];
  pace: Pace;
  /** Without them, all roots. */
  partitions?: number[];
  /** Called when no keys are left, while the last pages are still being written. */
  nearEnd?: () => void;
}

/** Has every root built, in key order and with a checkpoint after each page: for a load, and for a repair. */
export async function scanRoots(
  { pool, standbyPool, dispatcher, health }: RebuildParts,
  generation: Generation,
  { progress, record, job, pace, partitions, nearEnd }: Scan,
  signal: AbortSignal,
): Promise<void> {
  const retrying = retrier(health, `scan ${generation.plan.tenant ?? ''}`, generation, signal);
  progress.total += await retrying(() => estimateRows(pool, generation, partitions));
  await record();
  const filter = partitions && (await partitionFilter(pool, partitions));
  async function* pages(): AsyncGenerator<Key[]> {
    const paging = { size: () => pace.pageSize(JOB_KEYS), after: progress.checkpoint ?? undefined, filter, retrying };
    for await (const keys of keyPages(standbyPool ?? pool, generation.plan, paging))
      yield pace.take(keys.length).then(() => keys);
    nearEnd?.();
  }
  const onDone = (keys: KeyPage, written: number): Promise<void> => {
    progress.checkpoint = keys.end;
    progress.done += keys.length;
    progress.written += written;
    return record();
  };
  await writePages(dispatcher, generation, pages(), signal, {
    job: standbyPool ? job : { ...job, standby: undefined },
    onDone,
  });
}
