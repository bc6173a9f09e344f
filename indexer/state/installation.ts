import { randomBytes } from 'node:crypto';
import { formatLsn } from '../postgres/lsn.js';
import { UsageError } from '../support/errors.js';
import type { TrafficTotals } from './traffic.js';
import { asSuccessor, continues, HOLDER_SQL } from './holder.js';
import { NOT_SET_UP, storedVersion } from './migrations.js';
import { addDriftsSql, rewind } from './repairs.js';
import type { Store } from './store.js';
import { DOUBTED_AFTER_TERM_SQL } from './doubts.js';
import { type Holder, type Home, parsed, HOME } from './stored.js';
import { upgradedHome } from './upgrade.js';

export interface Installation {
  id: string;
  name: string;
  database: string;
  /** Null until the first `run` or `reindex`. */
  indexPrefix: string | null;
  eventsInRedis: boolean;
  /** This database now, without its addresses. */
  here: Holder;
  /** The publication's id as last led. */
  publication: number | null;
  /** The slot has never been confirmed past this by us. */
  position: string | null;
  /** False after crash recovery, which empties unlogged tables. */
  guardIntact: boolean;
  /** A term has begun, and has not recorded the end of its writes. */
  wasWriting: boolean;
  /** Null until a term has begun. A copy of the schema still names the original. */
  home: Home | null;
}

export interface WithTraffic extends Installation {
  traffic: TrafficTotals;
}

/** As the leader last reported them. */
export async function readWarnings(store: Store): Promise<string[]> {
  return (await store.query<{ warnings: string[] }>('SELECT warnings FROM state.installation'))[0]?.warnings ?? [];
}

/** With the traffic of all indexes, which is too much to read for each of them, or each second. */
export async function readInstallation(store: Store): Promise<WithTraffic> {
  const installation = await readIdentity(store);
  const [row] = await store.query<{ traffic: TrafficTotals }>('SELECT traffic FROM state.installation');
  return { ...installation, traffic: row?.traffic ?? {} };
}

export async function readIdentity(store: Store): Promise<Installation> {
  const { name } = store;
  const [row] = await store.query<Installation & { lineage: string | null }>(
    `SELECT id, index_prefix AS "indexPrefix", events_in_redis AS "eventsInRedis", to_json(here) AS here, home, lineage,
       publication, position::text, writing AS "wasWriting", EXISTS (SELECT FROM state.crash_guard) AS "guardIntact"
     FROM state.installation, (${HOLDER_SQL}) here`,
  );
  if (!row) throw new UsageError(`The state schema ${store.schema} is empty, as after a TRUNCATE. ${NOT_SET_UP}`);
  const here = { ...row.here, name, addresses: [] };
  const home = upgradedHome(row.home && parsed(HOME, row.home, 'identity'), row.lineage, here);
  return { ...row, name, database: here.database, here, home };
}

export async function installationIfAny(store: Store): Promise<Installation | undefined> {
  return (await storedVersion(store)) > 0 ? readIdentity(store) : undefined;
}

/** Whether the state schema was written in another database than this one. */
export function isCopy({ home }: Installation, here: Holder): boolean {
  return home !== null && !continues(here, home);
}

function homeJson(installation: Installation, here: Holder): string {
  const queue = isCopy(installation, here) ? randomBytes(4).toString('hex') : installation.home?.queue;
  return JSON.stringify({ ...asSuccessor(here, installation.home), queue } satisfies Home);
}

/** For the database that is the home already, under another spelling of its address. */
export async function recordHome(store: Store, installation: Installation, here: Holder): Promise<void> {
  await store.query('UPDATE state.installation SET home = $1', [homeJson(installation, here)]);
}

/** Makes a copy an installation of its own. What it forgets is the original's, and is not touched. */
export const FORGET_ORIGINAL_SQL = `DELETE FROM state.generations;
UPDATE state.indexes SET request = NULL, problem = NULL, refusal = NULL;
UPDATE state.installation SET id = DEFAULT, home = NULL, lineage = NULL, position = NULL, transactions = 0, documents = 0,
  traffic = DEFAULT;`;

export async function restoreId(store: Store, id: string): Promise<void> {
  await store.query('UPDATE state.installation SET id = $1 WHERE position IS NULL', [id]);
}

export interface LeaderStart {
  installation: Installation;
  here: Holder;
  publication: number;
  position: bigint;
  /** Why changes may have been missed or taken back. Every generation is then to be repaired. */
  gap?: string;
  /** It is another database than the generations were made from, whose ids say nothing here. They are stale. */
  replaced: boolean;
}

/** In one statement with the drifts, as the new home erases their cause. */
export async function recordStart(store: Store, start: LeaderStart): Promise<void> {
  const { installation, here, publication, position, gap, replaced } = start;
  await store.query(
    `WITH drifted AS (UPDATE state.generations SET ${addDriftsSql('$4')}, stale = coalesce($5, stale),
         doubted_at = least(doubted_at, ${DOUBTED_AFTER_TERM_SQL})),
          guard AS (INSERT INTO state.crash_guard DEFAULT VALUES ON CONFLICT DO NOTHING)
     UPDATE state.installation SET home = $1, lineage = NULL, publication = $2, position = $3, causes = '{}', warnings = '{}',
       writing = true, reported_at = now()`,
    [
      homeJson(installation, here),
      publication,
      formatLsn(position),
      JSON.stringify(gap ? [rewind(gap)] : []),
      replaced ? gap : null,
    ],
  );
}

/** Makes the next leader replace the slot. A `reason` is the one that its repairs then give. */
export async function distrustSlot(store: Store, reason?: string): Promise<void> {
  await store.query(
    `WITH drifted AS (UPDATE state.generations SET ${addDriftsSql('$1')}) UPDATE state.installation SET publication = 0`,
    [JSON.stringify(reason ? [rewind(reason)] : [])],
  );
}

/** For how many seconds the oldest work has been this one, through restarts. */
export async function recordStall(store: Store, work: string): Promise<number> {
  const [row] = await store.query<{ seconds: number }>(
    `UPDATE state.installation SET stalled_on = $1, stalled_since = CASE WHEN stalled_on = $1 THEN stalled_since ELSE now() END
     RETURNING extract(epoch FROM now() - stalled_since)::float8 AS seconds`,
    [work],
  );
  return row?.seconds ?? 0;
}

export interface Report {
  position: bigint;
  oldestUnwritten: Date | null;
  causes: string[];
  warnings: string[];
  traffic: TrafficTotals;
  /** Since the last report. */
  transactions: number;
  documents: number;
}

/** Gives the end of the log just before the report's own commit. */
export async function recordReport(store: Store, report: Report): Promise<string> {
  const [row] = await store.query<{ end: string }>(
    `UPDATE state.installation SET position = greatest(position, $1), oldest_unwritten = $2, causes = $3,
       transactions = transactions + $4, documents = documents + $5, warnings = $6, traffic = $7,
       reported_at = now()
     RETURNING pg_current_wal_insert_lsn()::text AS "end"`,
    [
      formatLsn(report.position),
      report.oldestUnwritten,
      report.causes,
      report.transactions,
      report.documents,
      report.warnings,
      JSON.stringify(report.traffic),
    ],
  );
  return row?.end ?? '0/0';
}

export async function recordDestinations(store: Store, indexPrefix: string, eventsInRedis: boolean): Promise<void> {
  await store.query('UPDATE state.installation SET index_prefix = $1, events_in_redis = $2', [
    indexPrefix,
    eventsInRedis,
  ]);
}
