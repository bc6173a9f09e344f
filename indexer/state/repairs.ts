import { literal } from '../postgres/sql.js';
import { unique } from '../support/collections.js';
import type { Store } from './store.js';
import type { Drift, Repair } from './stored.js';

export function anyDrift(reason: string): Drift {
  return { reason, rows: 'all', strays: true };
}

export function rewind(reason: string): Drift {
  return { ...anyDrift(reason), rewound: true };
}

const SHOWN_REASONS = 3;

export function merged(drifts: Drift[]): Drift {
  const reasons = unique(drifts.flatMap(({ reason }) => reason.split('; ')));
  const partitions = drifts.flatMap(({ rows }) => (rows === 'all' ? [] : rows));
  return {
    reason: reasons.slice(0, SHOWN_REASONS).join('; '),
    rows: drifts.some(({ rows }) => rows === 'all') ? 'all' : unique(partitions),
    strays: drifts.some(({ strays }) => strays),
    unpublished: unique(drifts.flatMap(({ unpublished = [] }) => unpublished)),
    emptied: drifts.some(({ emptied }) => emptied),
    unawaited: drifts.every(({ unawaited }) => unawaited),
    inPlace: drifts.findLast(({ inPlace }) => inPlace)?.inPlace,
    rewrites: drifts.some(({ rewrites }) => rewrites),
  };
}

/** `list` is a parameter that holds drifts as JSON. One that is waiting already is not added again. */
export function addDriftsSql(list: string): string {
  return `drifts = drifts || (SELECT coalesce(jsonb_agg(one), '[]') FROM jsonb_array_elements(${list}::jsonb) one
                              WHERE one NOT IN (SELECT jsonb_array_elements(drifts)))`;
}

export async function addDrift(store: Store, generation: string, drift: Drift): Promise<void> {
  const sql = `UPDATE state.generations SET ${addDriftsSql('$2')} WHERE id = $1`;
  await store.query(sql, [generation, JSON.stringify([drift])]);
}

export async function addDriftToAll(store: Store, drift: Drift): Promise<void> {
  await store.query(`UPDATE state.generations SET ${addDriftsSql('$1')}`, [JSON.stringify([drift])]);
}

/** The repair takes the place of the first so many drifts. More may have come since they were read. */
export async function beginRepair(store: Store, generation: string, repair: Repair, drifts: number): Promise<void> {
  await store.query(
    `UPDATE state.generations SET repair = $2, drifts = (
       SELECT coalesce(jsonb_agg(one ORDER BY place), '[]')
       FROM jsonb_array_elements(drifts) WITH ORDINALITY waiting(one, place) WHERE place > $3)
     WHERE id = $1`,
    [generation, JSON.stringify(repair), drifts],
  );
}

/** Does nothing if another repair has taken its place. */
export async function recordRepair(
  store: Store,
  generation: string,
  repair: Repair,
  { ended = false } = {},
): Promise<void> {
  await store.query(
    `UPDATE state.generations SET repair = CASE WHEN NOT $4 THEN $3::json END,
       last_repair = CASE WHEN $4 THEN $3::json ELSE last_repair END
     WHERE id = $1 AND repair ->> 'id' = $2`,
    [generation, repair.id, JSON.stringify(repair), ended],
  );
}

/** After a rewind, the count of transactions may lie below that of a letter, which no write would then clear. */
export async function resetLetterVersions(store: Store, generation: string): Promise<void> {
  await store.query('UPDATE state.dead_letters SET version = 0 WHERE generation = $1', [generation]);
}

/** For the statement that gives a page its snapshot. */
export function epochSql(store: Store, generation: string): string {
  return `SELECT epoch FROM ${store.schema}.generations WHERE id = ${literal(generation)}`;
}
