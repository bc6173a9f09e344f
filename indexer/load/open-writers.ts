import type { Pool } from '../postgres/pool.js';
import { type Generation, isDrifting } from '../state/generations.js';
import { log } from '../support/log.js';
import { sleep } from '../support/time.js';

const WRITER_REPORT_MS = 2000;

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
