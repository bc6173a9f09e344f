import { queryOne, type Queryable } from '../postgres/sql.js';
import type { Holder } from './stored.js';

export const HOLDER_SQL = `
  SELECT system_identifier::text AS "systemIdentifier", datname AS database, oid::int8 AS "databaseId",
    ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::int AS timeline,
    extract(epoch FROM pg_postmaster_start_time())::float8 AS "startedAt"
  FROM pg_control_system(), pg_database WHERE datname = current_database()`;

export async function readHolder(db: Queryable, name: string, addresses: string[]): Promise<Holder> {
  const { facts } = await queryOne<{ facts: Holder }>(db, `SELECT to_json(facts) AS facts FROM (${HOLDER_SQL}) facts`);
  return { ...facts, name, addresses };
}

/** The log of the one goes on in the other, unless the server crashed or came back from a copy. */
export function hasSameHistory(a: Holder, b: Holder): boolean {
  return a.systemIdentifier === b.systemIdentifier && a.databaseId === b.databaseId && a.timeline === b.timeline;
}

/** One database of one running server. Its processes share the leader's lock, however they spell its address. */
export function isSame(a: Holder, b: Holder): boolean {
  return hasSameHistory(a, b) && a.name === b.name && a.startedAt === b.startedAt;
}

/** The same data, after a restart, a failover or a restore, or as a physical clone. */
export function isRelated(a: Holder, b: Holder): boolean {
  return a.name === b.name && a.systemIdentifier === b.systemIdentifier && a.database === b.database;
}

/** Only the address tells a failover from a clone. Of two databases, at most one continues the other, so none fight. */
export function continues(now: Holder, before: Holder): boolean {
  if (isSame(now, before)) return true;
  const later = now.timeline === before.timeline ? now.startedAt >= before.startedAt : now.timeline > before.timeline;
  return isRelated(now, before) && later && now.addresses.every((address) => before.addresses.includes(address));
}

/** Far more than one database has spellings. */
const KEPT_ADDRESSES = 20;

/** A successor inherits the addresses, as processes that use another spelling will come to it too. */
export function asSuccessor(now: Holder, before: Holder | null | undefined): Holder {
  const known = before && continues(now, before) ? before.addresses : [];
  return { ...now, addresses: [...new Set([...known, ...now.addresses])].slice(-KEPT_ADDRESSES) };
}

export function describeHolder({ database, addresses, timeline, name }: Holder): string {
  if (addresses.length === 0) return 'another database, or on another timeline';
  return `database "${database}" at ${addresses.join(', ')} (timeline ${timeline}, name "${name}")`;
}
