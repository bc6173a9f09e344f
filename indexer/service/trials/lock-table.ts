import type { Plan } from '../../mapping/plan/plan.js';
import { tableNeeds } from '../../mapping/plan/sources.js';
import { queryOne, quotedTable } from '../../postgres/sql.js';
import { ON_A_HOSTED_SERVER } from '../../setup/advice.js';
import { readProcesses } from '../../state/presence.js';
import { count } from '../../support/format.js';
import type { Runtime } from '../runtime.js';

/** A statement locks each partition that its plan cannot rule out, and all their indexes. */
const LOCKS_SQL = `
  WITH RECURSIVE tree(oid, own_rows) AS (
    SELECT to_regclass(name)::oid, own_rows FROM unnest($1::text[], $2::boolean[]) tables(name, own_rows)
    UNION SELECT inhrelid, false FROM tree JOIN pg_inherits ON inhparent = tree.oid WHERE NOT own_rows)
  SELECT (count(DISTINCT oid) + count(DISTINCT indexrelid))::int AS locks FROM tree LEFT JOIN pg_index ON indrelid = oid`;

/** The setting is no limit for one transaction: all sessions share one table of locks, whose size it gives. */
const ROOM_SQL = `
  SELECT current_setting('max_locks_per_transaction')::int AS setting,
    current_setting('max_connections')::int + current_setting('max_prepared_transactions')::int AS sessions`;

interface Findings {
  add(problem: string): void;
  warn(warning: string): void;
}

/** When the table is full, the application's statements fail too. So half of it is to be left to them. */
export async function checkLockTable({ pool, store, config }: Runtime, plans: Plan[], report: Findings): Promise<void> {
  let largest = { index: '', locks: 0 };
  for (const plan of plans) {
    const needs = tableNeeds([plan]);
    const values = [needs.map(({ table }) => quotedTable(table)), needs.map(({ only }) => only === true)];
    const { locks } = await queryOne<{ locks: number }>(pool, LOCKS_SQL, values);
    if (locks > largest.locks) largest = { index: plan.index, locks };
  }
  const workers = (await readProcesses(store)).filter(({ role }) => role === 'worker');
  // Live jobs, as many in the background, and the statement that reads a load's keys.
  const statements = 2 * workers.reduce((sum, { concurrency }) => sum + concurrency, config.concurrency) + 1;
  const needed = largest.locks * statements;
  const { setting, sessions } = await queryOne<{ setting: number; sessions: number }>(pool, ROOM_SQL);
  const room = setting * sessions;
  if (needed <= room / 2) return;

  const enough = 2 ** Math.ceil(Math.log2((2 * needed) / sessions));
  const finding =
    `Index "${largest.index}" reads ${count(largest.locks)} tables, partitions and indexes, so ${statements} statements at once ` +
    `may hold ${count(needed)} locks. With max_locks_per_transaction = ${setting}, PostgreSQL has room for ${count(room)} in all ` +
    'sessions, and past that any statement may fail with "out of shared memory". Lower AFTERCOMMIT_CONCURRENCY, or as a superuser ' +
    `run: ALTER SYSTEM SET max_locks_per_transaction = ${enough}; and restart PostgreSQL, its standbys first. ${ON_A_HOSTED_SERVER}`;
  if (needed > room) report.add(finding);
  else report.warn(finding);
}
