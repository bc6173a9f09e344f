import { formatLsn } from '../postgres/lsn.js';
import { UsageError } from '../support/errors.js';
import { NOT_SET_UP } from './migrations.js';
import type { Store } from './store.js';

export interface Installation {
  id: string;
  name: string;
  database: string;
  /** Null until the first `run` or `reindex`. */
  indexPrefix: string | null;
  eventsInRedis: boolean;
  systemIdentifier: string;
  /** System identifier, timeline and database id: now, and as last led. */
  lineage: string;
  ledLineage: string | null;
  /** The publication's id as last led. */
  publication: number | null;
  /** The slot has never been confirmed past this by us. */
  position: string | null;
  /** False after crash recovery, which empties unlogged tables. */
  guardIntact: boolean;
}

export async function readInstallation(store: Store): Promise<Installation> {
  const [installation] = await store.query<Installation>(
    `SELECT id, $1::text AS name, current_database() AS database, index_prefix AS "indexPrefix",
       events_in_redis AS "eventsInRedis", system_identifier::text AS "systemIdentifier",
       concat_ws('-', system_identifier, left(pg_walfile_name(pg_current_wal_lsn()), 8),
                 (SELECT oid FROM pg_database WHERE datname = current_database())) AS lineage,
       lineage AS "ledLineage", publication, position::text, EXISTS (SELECT FROM state.crash_guard) AS "guardIntact"
     FROM state.installation, pg_control_system()`,
    [store.name],
  );
  if (!installation) throw new UsageError(`The state schema ${store.schema} is empty. Drop it. ${NOT_SET_UP}`);
  return installation;
}

/** Records where a leader starts. With `gap`, changes may have been missed, and every generation is stale with it. */
export async function recordStart(
  store: Store,
  start: { lineage: string; publication: number; position: bigint; gap?: string },
): Promise<void> {
  await store.query(
    `WITH stale AS (UPDATE state.generations SET stale = $4 WHERE $4::text IS NOT NULL),
          guard AS (INSERT INTO state.crash_guard DEFAULT VALUES ON CONFLICT DO NOTHING)
     UPDATE state.installation SET lineage = $1, publication = $2, causes = '{}', reported_at = now(),
       position = CASE WHEN $4 IS NULL THEN greatest(position, $3) ELSE $3 END`,
    [start.lineage, start.publication, formatLsn(start.position), start.gap ?? null],
  );
}

/** Makes the next leader replace the slot. */
export async function distrustSlot(store: Store): Promise<void> {
  await store.query('UPDATE state.installation SET publication = 0');
}

export interface Report {
  position: bigint;
  oldestUnwritten: Date | null;
  causes: string[];
  /** Since the last report. */
  transactions: number;
  documents: number;
}

/** Gives the end of the log just before the report's own commit. */
export async function recordReport(store: Store, report: Report): Promise<string> {
  const [row] = await store.query<{ end: string }>(
    `UPDATE state.installation SET position = greatest(position, $1), oldest_unwritten = $2, causes = $3,
       transactions = transactions + $4, documents = documents + $5, reported_at = now()
     RETURNING pg_current_wal_insert_lsn()::text AS "end"`,
    [formatLsn(report.position), report.oldestUnwritten, report.causes, report.transactions, report.documents],
  );
  return row?.end ?? '0/0';
}

export async function recordDestinations(store: Store, indexPrefix: string, eventsInRedis: boolean): Promise<void> {
  await store.query('UPDATE state.installation SET index_prefix = $1, events_in_redis = $2', [
    indexPrefix,
    eventsInRedis,
  ]);
}
