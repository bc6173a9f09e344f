import { prepared, queryOne, type Queryable } from '../postgres/sql.js';
import { timeSql } from '../mapping/sql/clock-sql.js';
import { microsSql } from '../state/ticks.js';

/** A time of the database's clock, with the seconds by which the mapping's zone is then ahead of UTC. */
export interface Reading {
  at: number;
  offset: number;
}

const READING_SQL = prepared(`
  SELECT ${microsSql('moment')} AS at, extract(timezone FROM moment)::int AS offset
  FROM (SELECT coalesce(${timeSql('$1')}, now()) AS moment) given`);

/** Of the present, unless a time is given. `db` is in the mapping's zone. */
export function readClock(db: Queryable, at?: number): Promise<Reading> {
  return queryOne<Reading>(db, READING_SQL, [at]);
}

/** Monday, 1 January 2001, so that `7d` begins with each week. */
const ORIGIN_SECONDS = 978_307_200;
const HOUR_SECONDS = 3600;

/** Whether the zone's clock shows a multiple of so many seconds between the two. */
export function passesMultiple(a: Reading, b: Reading, seconds: number): boolean {
  const period = ({ at, offset }: Reading): number => Math.floor((at / 1e6 + offset - ORIGIN_SECONDS) / seconds);
  // The hour that is repeated in autumn begins twice.
  return period(a) !== period(b) || (seconds <= HOUR_SECONDS && a.offset !== b.offset);
}
