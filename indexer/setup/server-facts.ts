import { APPLICATION_NAME, destroy, openClient } from '../postgres/connect.js';
import type { PostgresConfig } from '../postgres/connection-config.js';
import { INSUFFICIENT_PRIVILEGE } from '../postgres/errors.js';
import { queryOne, quoted, type Queryable } from '../postgres/sql.js';
import { slotNameSql } from '../state/store.js';
import { codeOf, messageOf, Outage } from '../support/errors.js';
import { within } from '../support/time.js';
import { howToSet, ON_A_HOSTED_SERVER, TURN_ON_LOGICAL } from './advice.js';

export interface Slot {
  plugin: string | null;
  /** Null while it is being created. */
  confirmed: string | null;
  invalidated: boolean;
  /** Null before PostgreSQL 17. */
  failover: boolean | null;
  activePid: number | null;
}

export interface ServerFacts {
  version: number;
  role: string;
  database: string;
  walLevel: string;
  synchronousStandbyNames: string;
  hasSchema: boolean;
  publication: { oid: number; complete: boolean } | null;
  slotName: string;
  slot: Slot | null;
  freeSlots: number;
  freeSenders: number;
}

export async function serverVersion(db: Queryable): Promise<number> {
  return (await queryOne<{ version: number }>(db, `SELECT current_setting('server_version_num')::int AS version`))
    .version;
}

export function readServerFacts(db: Queryable, name: string): Promise<ServerFacts> {
  return queryOne<ServerFacts>(
    db,
    `SELECT current_setting('server_version_num')::int AS version, current_user AS role, current_database() AS database,
       current_setting('wal_level') AS "walLevel",
       current_setting('synchronous_standby_names') AS "synchronousStandbyNames",
       EXISTS (SELECT FROM pg_namespace WHERE nspname = $1::text) AS "hasSchema",
       (SELECT json_build_object('oid', oid::int8, 'complete',
          pubinsert AND pubupdate AND pubdelete AND pubtruncate AND to_jsonb(p) ->> 'pubviaroot' = 'false'
            AND coalesce(to_jsonb(p) ->> 'pubgencols', 's') = 's')
        FROM pg_publication p WHERE pubname = $1::text) AS publication,
       ${slotNameSql('$1')} AS "slotName",
       (SELECT json_build_object('plugin', plugin, 'confirmed', confirmed_flush_lsn, 'activePid', active_pid,
          'failover', to_jsonb(s) -> 'failover', 'invalidated',
          coalesce(to_jsonb(s) ->> 'wal_status' = 'lost', false) OR to_jsonb(s) ->> 'invalidation_reason' IS NOT NULL)
        FROM pg_replication_slots s WHERE slot_name = ${slotNameSql('$1')}) AS slot,
       current_setting('max_replication_slots')::int - (SELECT count(*)::int FROM pg_replication_slots) AS "freeSlots",
       current_setting('max_wal_senders')::int - (SELECT count(*)::int FROM pg_stat_replication) AS "freeSenders"`,
    [name],
  );
}

/** As the synchronous standby, we would wait for a commit that waits for us. */
export function whyWeWouldBeSynchronous({ synchronousStandbyNames: names }: ServerFacts): string | undefined {
  const listed = names.toLowerCase().match(/"(?:[^"]|"")*"|[^\s,()]+/g) ?? [];
  if (!listed.some((name) => ['*', APPLICATION_NAME].includes(name.replace(/^"|"$/g, '')))) return undefined;
  return (
    `synchronous_standby_names is '${names}', which would make aftercommit a synchronous standby and hold up commits. ` +
    `List the real standbys by name. ${howToSet('synchronous_standby_names', '…')}`
  );
}

export function serverProblems(facts: ServerFacts): string[] {
  return [
    facts.version < 140000 && 'PostgreSQL 14 or later is needed. Upgrade the server.',
    facts.walLevel !== 'logical' && `wal_level is ${facts.walLevel}. ${TURN_ON_LOGICAL}`,
    !facts.slot &&
      facts.freeSlots < 1 &&
      `No replication slot is free. Drop an unused one, or raise max_replication_slots and restart PostgreSQL. ${ON_A_HOSTED_SERVER}`,
  ].filter((problem) => typeof problem === 'string');
}

export function grantReplicationSql(role: string): string {
  return `ALTER ROLE ${quoted(role)} REPLICATION;`;
}

/** Tries a replication connection: hosted services grant the right in ways that a role's flags do not show. */
export async function whyCannotReplicate(config: PostgresConfig, role: string): Promise<string | undefined> {
  try {
    const { client } = await openClient(config, { replication: 'database' });
    if (!(await within(1000, client.end()))) destroy(client);
    return undefined;
  } catch (error) {
    if (codeOf(error) === INSUFFICIENT_PRIVILEGE) {
      const hosted = `GRANT rds_replication TO ${quoted(role)};`;
      return `The role may not replicate. As a superuser or a hosted server's admin user, run: ${grantReplicationSql(role)} (on Amazon RDS and Aurora: ${hosted})`;
    }
    if (error instanceof Outage && error.misconfigured) return messageOf(error);
    throw error;
  }
}

/** AFTERCOMMIT_MAX_WAL_HELD needs a leader. While none runs, only the server's own cap protects its disk. */
export async function uncappedWalWarning(db: Queryable): Promise<string | undefined> {
  const { size } = await queryOne<{ size: string }>(db, `SELECT current_setting('max_slot_wal_keep_size') AS size`);
  if (size !== '-1') return undefined;
  return (
    'max_slot_wal_keep_size is unlimited, so a stopped aftercommit can fill the disk with WAL. With a limit, the ' +
    `indexes are repaired instead. ${howToSet('max_slot_wal_keep_size', '10GB')}`
  );
}
