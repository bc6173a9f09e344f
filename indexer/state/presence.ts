import { hash } from 'node:crypto';
import { hostname } from 'node:os';
import type { ProcessStatus } from '../client/types.js';
import { APPLICATION_NAME } from '../postgres/connect.js';
import type { PostgresConfig } from '../postgres/connection-config.js';
import { Session } from '../postgres/session.js';
import { queryOne, type Queryable } from '../postgres/sql.js';
import { every } from '../support/time.js';
import type { Store } from './store.js';

/** Roles are advisory locks: they need no writes, and end with their connection. */
const LOCKS = { leader: 1, standby: 2, worker: 3, setup: 4, autoSetup: 5 };

/** The server ends a presence that is silent for this long, which frees the lead of a frozen or cut-off process. */
const PRESENCE_TIMEOUT = '6s';
const PING_MS = 1000;

/** The rows of `pg_locks` for the installation whose `lockKey` is the first parameter. */
const OUR_LOCKS = `locktype = 'advisory' AND granted AND classid = $1 AND objsubid = 2
  AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`;

function lockKey(name: string): number {
  return hash('sha256', `aftercommit ${name}`, 'buffer').readUInt32BE() >>> 1;
}

export async function tryLock(db: Queryable, name: string, lock: 'leader' | 'setup'): Promise<boolean> {
  const sql = 'SELECT pg_try_advisory_lock($1, $2) AS held';
  return (await queryOne<{ held: boolean }>(db, sql, [lockKey(name), LOCKS[lock]])).held;
}

export async function announce(db: Queryable, name: string, role: 'standby' | 'worker' | 'autoSetup'): Promise<void> {
  await db.query('SELECT pg_advisory_lock_shared($1, $2)', [lockKey(name), LOCKS[role]]);
}

/** Above the roles, each set of mapping files has a lock, and so has each version of a transform and each command that writes. */
function lockOf(digest: string): number {
  return 100 + Number.parseInt(digest.slice(0, 7), 16);
}

export async function showDigest(presence: Store, digest: string, { has = true } = {}): Promise<void> {
  await presence.query(`SELECT pg_advisory_${has ? '' : 'un'}lock_shared($1, $2)`, [
    lockKey(presence.name),
    lockOf(digest),
  ]);
}

/** Whether one process in that role can run them all. */
export async function someoneHasCode(store: Store, role: 'standby' | 'worker', digests: string[]): Promise<boolean> {
  const sql = `SELECT FROM pg_locks WHERE ${OUR_LOCKS} GROUP BY pid HAVING array_agg(objid::int) @> $2::int[]`;
  return (await store.query(sql, [lockKey(store.name), [LOCKS[role], ...digests.map(lockOf)]])).length > 0;
}

async function isHeld(store: Store, lock: number): Promise<boolean> {
  const sql = `SELECT FROM pg_locks WHERE ${OUR_LOCKS} AND objid = $2`;
  return (await store.query(sql, [lockKey(store.name), lock])).length > 0;
}

export function someoneShows(store: Store, digest: string): Promise<boolean> {
  return isHeld(store, lockOf(digest));
}

/** A session that stands for this process, and keeps itself alive until it is closed. */
export async function openPresence(config: PostgresConfig, concurrency: number): Promise<Session> {
  const session = await Session.open(config, {
    application_name: `${APPLICATION_NAME} x${concurrency} ${hostname().slice(0, 36)}:${process.pid}`,
    idle_session_timeout: PRESENCE_TIMEOUT,
    idle_in_transaction_session_timeout: PRESENCE_TIMEOUT,
  });
  // Whoever uses the session meets the error.
  every(PING_MS, session.lost, () => session.query('SELECT')).catch(() => session.close());
  return session;
}

export async function readProcesses(store: Store): Promise<ProcessStatus[]> {
  const rows = await store.query<{ lock: number; label: string }>(
    `SELECT min(objid::int) AS lock, application_name AS label FROM pg_locks JOIN pg_stat_activity USING (pid)
     WHERE ${OUR_LOCKS} AND objid <= $2
     GROUP BY pid, application_name ORDER BY 1, 2`,
    [lockKey(store.name), LOCKS.worker],
  );
  return rows.map(({ lock, label }) => {
    const [, concurrency = '0', name = label] = / x(\d+) (.*)/.exec(label) ?? [];
    const role = lock === LOCKS.leader ? 'leader' : lock === LOCKS.standby ? 'standby' : 'worker';
    return { role, name, concurrency: Number(concurrency) };
  });
}

export async function hasLeader(store: Store): Promise<boolean> {
  return (await readProcesses(store)).some(({ role }) => role === 'leader');
}

/** Whether the leader runs with `--setup`, and so sets up what a stored mapping needs. */
export function leaderSetsUp(store: Store): Promise<boolean> {
  return isHeld(store, LOCKS.autoSetup);
}
