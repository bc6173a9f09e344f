import type { DeadLetter } from '../client/types.js';
import type { Key } from '../mapping/plan/plan.js';
import { literal } from '../postgres/sql.js';
import type { Generation } from './generations.js';
import type { Store } from './store.js';

/**
 * What the index has of a letter's row: an earlier document that is still `served`, none, or the present one without a
 * vector. While that is `unknown`, the letter is due.
 */
export type LetterDocument = 'served' | 'absent' | 'vectorless' | 'unknown';

/** A row whose document is not as it should be. Without a reason it is a *debt*: nothing is wrong but a provider's absence. */
export interface Letter {
  id: string;
  key: Key;
  routings: string[];
  reason: string | null;
  /** It was blamed by experiment, which need not be made again. */
  failsAlone?: boolean;
  tenant?: string | null;
}

export interface NewLetter extends Letter {
  /** The reason without the row's values, for the log and the open routes. */
  cause: string | null;
  document: LetterDocument;
}

const MAX_REASON_CHARACTERS = 1000;

/** Any later failure comes from a new change, which may have another cause. Its retries start over. */
const BY_A_RETRY = `old.retried_at > now() - interval '1 minute'`;

/** Only a write of a later state than `version` clears them, as one of the same state may land before ours. */
export async function recordLetters(
  store: Store,
  { id: generation, plan }: Generation,
  letters: NewLetter[],
  version: number,
): Promise<void> {
  if (letters.length === 0) return;
  // Text in PostgreSQL holds no NUL, and a server's reason may quote one.
  const texts = (part: 'reason' | 'cause'): (string | undefined)[] =>
    letters.map((letter) => letter[part]?.slice(0, MAX_REASON_CHARACTERS).replaceAll('\0', ''));
  const rows = letters.map(({ reason, cause, failsAlone = false, ...rest }, at) => ({
    ...rest,
    alone: failsAlone,
    place: at + 1,
  }));
  const newest = ['reason', 'cause', 'document', 'fails_alone'].map(
    (column) => `${column} = CASE WHEN excluded.version >= old.version THEN excluded.${column} ELSE old.${column} END`,
  );
  await store.query(
    `INSERT INTO state.dead_letters AS old (generation, id, key, routings, document, fails_alone, reason, cause, version, tenant)
     SELECT g.id, l.id, key, routings, document, alone, ($3::text[])[place], ($4::text[])[place], $5::bigint + 1, $6
     FROM state.generations g, json_to_recordset($2) l(id text, key text[], routings text[], document text, alone boolean, place int)
     WHERE g.id = $1 ORDER BY l.id
     ON CONFLICT (generation, id) DO UPDATE SET
       routings = ARRAY(SELECT DISTINCT unnest(old.routings || excluded.routings)), ${newest.join(', ')},
       version = greatest(old.version, excluded.version), failed_at = now(),
       retries = CASE WHEN ${BY_A_RETRY} THEN old.retries ELSE 0 END,
       retried_at = CASE WHEN ${BY_A_RETRY} THEN old.retried_at END`,
    [generation, JSON.stringify(rows), texts('reason'), texts('cause'), version, plan.tenant],
  );
}

export async function recordRemovals(store: Store, generation: string, ids: string[]): Promise<void> {
  await store.query(
    `UPDATE state.dead_letters SET document = 'absent', removed_at = now()
     WHERE generation = $1 AND id = ANY($2) AND document = 'served'`,
    [generation, ids],
  );
}

/** A write of an older state than the one that failed clears nothing. */
export async function clearLetters(store: Store, generation: string, ids: string[], version: number): Promise<void> {
  const sql = 'DELETE FROM state.dead_letters WHERE generation = $1 AND id = ANY($2) AND version <= $3';
  await store.query(sql, [generation, ids, version]);
}

/** For a tenant that takes no documents. Its repair finds them again. */
export async function forgetLetters(store: Store, generation: string, tenant: string): Promise<void> {
  await store.query('DELETE FROM state.dead_letters WHERE generation = $1 AND tenant = $2', [generation, tenant]);
}

export function lettersAmong(store: Store, generation: string, ids: string[]): Promise<Letter[]> {
  const sql =
    'SELECT id, key, routings, reason, fails_alone AS "failsAlone" FROM state.dead_letters WHERE generation = $1 AND id = ANY($2)';
  return store.query<Letter>(sql, [generation, ids]);
}

/** Those of any document of these keys. */
export function lettersOfKeys(store: Store, { id: generation, plan }: Generation, keys: Key[]): Promise<Letter[]> {
  return store.query<Letter>(
    `SELECT id, key, routings, reason, fails_alone AS "failsAlone" FROM state.dead_letters
     WHERE generation = $1 AND tenant IS NOT DISTINCT FROM $3 AND (to_jsonb(key) IN (SELECT jsonb_array_elements($2))) IS TRUE`,
    [generation, JSON.stringify(keys), plan.tenant],
  );
}

export function lettersAfter(store: Store, generation: string, id: string, limit: number): Promise<Letter[]> {
  return store.query<Letter>(
    'SELECT id, key, routings, reason, tenant FROM state.dead_letters WHERE generation = $1 AND id > $2 ORDER BY id LIMIT $3',
    [generation, id, limit],
  );
}

/** The wait doubles with each retry, from 20 seconds to about 6 hours. */
const DUE_AT = `coalesce(retried_at, failed_at) + interval '20 s' * 2 ^ least(retries, 10)`;

/** A debt does not wait, and nor does a document that is to be removed, once its own job has had time for that. */
const isDueSql = (removes: string): string =>
  `(${DUE_AT} <= now() OR reason IS NULL OR (document = 'unknown' OR document = 'served' AND ${removes})
    AND greatest(retried_at, failed_at) < now() - interval '1 s')`;

/** The letters that have waited longest past their time. Each is counted as retried. */
export function takeDueLetters(
  store: Store,
  generation: string,
  limit: number,
  { removes }: { removes: boolean },
): Promise<Letter[]> {
  return store.query<Letter>(
    `UPDATE state.dead_letters SET retries = retries + 1, retried_at = now()
     WHERE generation = $1 AND id IN (
       SELECT id FROM state.dead_letters WHERE generation = $1 AND ${isDueSql('$3')}
       ORDER BY ${DUE_AT} LIMIT $2 FOR UPDATE SKIP LOCKED)
     RETURNING id, key, routings, reason, tenant`,
    [generation, limit, removes],
  );
}

/** The letters of one generation. */
export interface LetterCounts {
  /** Without the debts. */
  letters: number;
  debts: number;
  /** Those whose document is `unknown`. */
  unsorted: number;
  served: number;
  absent: number;
  latelyRemoved: number;
  /** Those to try again, whether or not served documents are to be removed. */
  due: number;
  example: string | null;
}

export const NO_LETTERS: LetterCounts = {
  letters: 0,
  debts: 0,
  unsorted: 0,
  served: 0,
  absent: 0,
  latelyRemoved: 0,
  due: 0,
  example: null,
};

const countSql = (condition: string): string => `(count(*) FILTER (WHERE ${condition}))::int`;

/** By generation: of one, or of all that have any. */
export async function countLettersOf(store: Store, generation?: string): Promise<Map<string, LetterCounts>> {
  const rows = await store.query<LetterCounts & { generation: string }>(
    `SELECT generation, count(reason)::int AS letters, ${countSql('reason IS NULL')} AS debts,
       ${countSql(`document = 'unknown'`)} AS unsorted,
       ${countSql(`document = 'served'`)} AS served, ${countSql(`document = 'absent'`)} AS absent,
       ${countSql(`document = 'absent' AND removed_at > now() - interval '10 min'`)} AS "latelyRemoved",
       ${countSql(isDueSql('false'))} AS due, min(id || ': ' || cause) AS example
     FROM state.dead_letters WHERE generation = coalesce($1, generation) GROUP BY generation`,
    [generation],
  );
  return new Map(rows.map(({ generation, ...counts }) => [generation, counts]));
}

export function hasLettersSql(store: Store, generation: string): string {
  return `EXISTS (SELECT FROM ${store.schema}.dead_letters WHERE generation = ${literal(generation)})`;
}

/** Users see the letters of the generation that they search, or of the first one while it is built. */
export const SHOWN_LETTERS = `
  state.dead_letters d JOIN state.generations g ON g.id = d.generation AND d.reason IS NOT NULL
    AND (g.phase = 'live' OR g.phase = 'building' AND NOT EXISTS (
      SELECT FROM state.generations other WHERE other.index_name = g.index_name AND other.phase = 'live'))`;

export async function listLetters(store: Store, limit?: number): Promise<DeadLetter[]> {
  const rows = await store.query<Omit<DeadLetter, 'failedAt'> & { failedAt: Date }>(
    `SELECT g.index_name AS index, d.id, d.reason, d.failed_at AS "failedAt" FROM ${SHOWN_LETTERS}
     ORDER BY d.failed_at DESC, d.id LIMIT $1`,
    [limit ?? null],
  );
  return rows.map((row) => ({ ...row, failedAt: row.failedAt.toISOString() }));
}

/** Of some indexes and tenants, or of all. */
export async function countLetters(
  store: Store,
  indexes?: string[] | null,
  tenants?: string[] | null,
): Promise<number> {
  const sql = `SELECT count(*)::int FROM ${SHOWN_LETTERS} 
    WHERE ($1::text[] IS NULL OR index_name = ANY($1)) AND (tenant <> ALL($2::text[])) IS NOT TRUE`;
  return (await store.query<{ count: number }>(sql, [indexes, tenants]))[0]?.count ?? 0;
}

export interface Rejections {
  /** Those that have no document. */
  absent: number;
  /** Those that the generation before did not reject too, or that it still serves for being too many. */
  fresh: number;
  /** One of them: with its reason, and with its cause alone. */
  example: string | null;
  plainExample: string | null;
}

export async function countRejections(
  store: Store,
  generation: string,
  before: Generation | undefined,
): Promise<Rejections> {
  const isFresh = `old.reason IS NULL OR old.document IN ('served', 'unknown') AND NOT $3`;
  const [row] = await store.query<Rejections>(
    `SELECT ${countSql(`d.document <> 'vectorless'`)} AS absent, ${countSql(isFresh)} AS fresh,
       min(d.id || ': ' || d.reason) FILTER (WHERE ${isFresh}) AS example,
       min(d.id || coalesce(': ' || d.cause, '')) FILTER (WHERE ${isFresh}) AS "plainExample"
     FROM state.dead_letters d LEFT JOIN state.dead_letters old ON old.generation = $2 AND old.id = d.id
     WHERE d.generation = $1 AND d.reason IS NOT NULL`,
    [generation, before?.id, before?.definition.onError === 'keep'],
  );
  return row ?? { absent: 0, fresh: 0, example: null, plainExample: null };
}
