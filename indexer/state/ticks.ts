import { timeSql } from '../mapping/sql/clock-sql.js';
import { literal } from '../postgres/sql.js';
import type { Store } from './store.js';

/** Times of the database's clock, in microseconds since 1970. */
export interface Span {
  from: number;
  to: number;
}

/** How far a generation has followed the clock. Each time begins as that of its creation. */
export interface TickRecord {
  /** The time of its latest tick. No page that sees this may be built for an earlier one. */
  tickedAt: number;
  /** Documents may be wrong for rows that cross the clock from here on. It reaches further only if the clock has gone back. */
  unticked: Span;
  recomputedAt: number;
}

export function microsSql(time: string): string {
  return `round(extract(epoch FROM ${time}) * 1000000)::float8`;
}

export async function readTicks(store: Store, generation: string): Promise<TickRecord | undefined> {
  const [row] = await store.query<Omit<TickRecord, 'unticked'> & Span>(
    `SELECT ${microsSql('ticked_at')} AS "tickedAt", ${microsSql('unticked_from')} AS from, ${microsSql('unticked_to')} AS to,
       ${microsSql('recomputed_at')} AS "recomputedAt" FROM state.generations WHERE id = $1`,
    [generation],
  );
  return row && { tickedAt: row.tickedAt, unticked: { from: row.from, to: row.to }, recomputedAt: row.recomputedAt };
}

/** As a transaction, it also raises the version of every later page. */
export async function recordTicks(store: Store, generation: string, record: TickRecord): Promise<void> {
  const { tickedAt, unticked, recomputedAt } = record;
  await store.query(
    `UPDATE state.generations SET ticked_at = ${timeSql('$2')}, unticked_from = ${timeSql('$3')},
       unticked_to = ${timeSql('$4')}, recomputed_at = ${timeSql('$5')} WHERE id = $1`,
    [generation, tickedAt, unticked.from, unticked.to, recomputedAt],
  );
}

/**
 * For the statement that gives a page its snapshot. `now()` is older than the snapshot, by as long as the statement waited
 * for a lock, and a page of an old time must not win with a new version. It is later only if the clock has gone back.
 */
export function isTimelySql(store: Store, generation: string): string {
  return `SELECT now() BETWEEN ticked_at AND clock_timestamp() FROM ${store.schema}.generations WHERE id = ${literal(generation)}`;
}
