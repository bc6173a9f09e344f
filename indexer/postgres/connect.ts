import pg from 'pg';
import { isCertificateError, Outage } from '../support/errors.js';
import type { PostgresConfig } from './connection-config.js';
import { connectionError, lacksTls, queryError, sqlState } from './errors.js';
import { literal } from './sql.js';

export const APPLICATION_NAME = 'aftercommit';

/** Set on every connection, so that neither a role's nor a server's defaults change a document or an id. */
const PINNED_SETTINGS = {
  TimeZone: 'UTC',
  DateStyle: 'ISO, MDY',
  IntervalStyle: 'postgres',
  bytea_output: 'hex',
  extra_float_digits: '1',
  standard_conforming_strings: 'on',
  // An error instead of a partial index.
  row_security: 'off',
  // Under REPEATABLE READ, a read behind a table rewrite sees no rows.
  default_transaction_isolation: 'read committed',
  // Shorter than deadlock_timeout, so that we give way before a migration can become the victim.
  lock_timeout: '300ms',
  statement_timeout: '0',
  idle_session_timeout: '0',
  // Our own writes are flushed, but never wait for a standby.
  synchronous_commit: 'local',
  jit: 'off',
  max_parallel_workers_per_gather: '0',
};

export function pinSettingsSql(extra: Record<string, string>): string {
  return Object.entries({ ...PINNED_SETTINGS, ...extra })
    .map(([name, value]) => `SET ${name} = ${literal(value)};`)
    .join('\n');
}

/** Extensions join the search path so that their operators are found: without it, citext would compare as text. */
const SEARCH_PATH_SQL = `
  SELECT set_config('search_path', concat_ws(', ', nullif(current_setting('search_path'), ''),
           (SELECT string_agg(DISTINCT extnamespace::regnamespace::text, ', ') FROM pg_extension
            WHERE extnamespace <> 'pg_catalog'::regnamespace)), false)`;

export interface Connection {
  client: pg.Client;
  pid: number;
  /** The attempt that worked. */
  config: pg.ClientConfig;
}

export function destroy(client: pg.Client): void {
  client.connection.stream.destroy();
}

export async function openClient(config: PostgresConfig, extra: object = {}): Promise<Omit<Connection, 'pid'>> {
  let failure: unknown;
  for (const attempt of config.attempts) {
    const client = new pg.Client({ application_name: APPLICATION_NAME, ...attempt, ...extra });
    // A lost connection also fails the running or the next query, and is handled there.
    client.on('error', () => undefined);
    try {
      await client.connect();
      return { client, config: attempt };
    } catch (error) {
      destroy(client);
      if (failure === undefined || lacksTls(failure)) failure = error;
      if (!lacksTls(error) && !isCertificateError(error) && sqlState(error) !== '28000') break;
    }
  }
  throw connectionError(config.label, failure);
}

async function greet(client: pg.Client, label: string): Promise<number> {
  const { rows } = await client.query<{ pid: number; standby: boolean }>(
    'SELECT pg_backend_pid() AS pid, pg_is_in_recovery() AS standby',
  );
  const refusal = (what: string): Outage => new Outage('postgres', `DATABASE_URL (${label}) points at ${what}`, true);
  // A pooler makes up the process id that it announces. This is asked first, so that no SET leaks into its pool.
  if (rows[0]?.pid !== (client as pg.Client & { processID: number }).processID) {
    throw refusal('a connection pooler. Give the address and port of the PostgreSQL primary itself.');
  }
  if (rows[0].standby) throw refusal('a standby. Give the address of the primary.');
  return rows[0].pid;
}

const GREETING_TIMEOUT_MS = 10_000;

export async function connect(config: PostgresConfig, settings: Record<string, string>): Promise<Connection> {
  const opened = await openClient(config);
  const timer = setTimeout(() => destroy(opened.client), GREETING_TIMEOUT_MS);
  try {
    const pid = await greet(opened.client, config.label);
    await opened.client.query(pinSettingsSql(settings) + SEARCH_PATH_SQL);
    return { ...opened, pid };
  } catch (error) {
    destroy(opened.client);
    throw queryError(error);
  } finally {
    clearTimeout(timer);
  }
}
