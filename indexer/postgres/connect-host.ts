import pg from 'pg';
import { isCertificateError, Outage } from '../support/errors.js';
import type { PostgresHost } from './connection-config.js';
import { connectionError, lacksTls, queryError, sqlState } from './errors.js';

export const APPLICATION_NAME = 'aftercommit';

export interface Connection {
  client: pg.Client;
  pid: number;
  /** The attempt that worked. */
  config: pg.ClientConfig;
}

const GREETING_TIMEOUT_MS = 10_000;
const NO_HBA_ENTRY = '28000';
const PROTOCOL_VIOLATION = '08P01';
const SYNTAX_ERROR = '42601';

/** Hosts behind a proxy that has been seen to give each connection a session of its own. */
const passingSessionsThrough = new WeakSet<PostgresHost>();

export function destroy(client: pg.Client): void {
  client.connection.stream.destroy();
}

/** A first exchange on a new connection, which is closed if that fails or hangs. */
export async function greet<T>(client: pg.Client, exchange: () => Promise<T>): Promise<T> {
  const timer = setTimeout(() => destroy(client), GREETING_TIMEOUT_MS);
  try {
    return await exchange();
  } catch (error) {
    destroy(client);
    throw queryError(error);
  } finally {
    clearTimeout(timer);
  }
}

function pointsAt(host: PostgresHost, what: string): Outage {
  return new Outage('postgres', `DATABASE_URL (${host.label}) points at ${what}`, true);
}

function pooler(host: PostgresHost): Outage {
  return pointsAt(host, 'a connection pooler. Give the address and port of the PostgreSQL primary itself.');
}

async function logIn(host: PostgresHost, extra: object): Promise<Omit<Connection, 'pid'>> {
  let failure: unknown;
  for (const attempt of host.attempts) {
    const client = new pg.Client({ application_name: APPLICATION_NAME, ...attempt, ...extra });
    // A lost connection also fails the running or the next query, and is handled there.
    client.on('error', () => undefined);
    try {
      await client.connect();
      return { client, config: attempt };
    } catch (error) {
      destroy(client);
      if (failure === undefined || lacksTls(failure)) failure = error;
      if (!lacksTls(error) && !isCertificateError(error) && sqlState(error) !== NO_HBA_ENTRY) break;
    }
  }
  if ('replication' in extra && sqlState(failure) === PROTOCOL_VIOLATION) throw pooler(host);
  throw failure instanceof Outage ? failure : connectionError(host.label, failure);
}

async function backendOf(client: pg.Client): Promise<{ pid: number; standby: boolean }> {
  const { rows } = await client.query('SELECT pg_backend_pid() AS pid, pg_is_in_recovery() AS standby');
  return rows[0] as { pid: number; standby: boolean };
}

/** Locks, settings and cursors need a session. A pooler lends one backend to two clients, or several to one. */
async function hasOwnSession(host: PostgresHost, client: pg.Client, pid: number): Promise<boolean> {
  const { client: other } = await logIn(host, {});
  const isOwn = await greet(other, async () => {
    const others = new Set<number>();
    for (let round = 0; round < 2; round++) {
      others.add((await backendOf(other)).pid).add((await backendOf(other)).pid);
      if ((await backendOf(client)).pid !== pid) return false;
    }
    return others.size === 1 && !others.has(pid);
  });
  // Not waited for: the answer is in.
  void other.end();
  return isOwn;
}

/** A pooler may drop the request for replication without a word, and then the command is not known. */
async function requireReplication(host: PostgresHost, client: pg.Client): Promise<void> {
  await client.query('IDENTIFY_SYSTEM').catch((error: unknown) => {
    throw sqlState(error) === SYNTAX_ERROR ? pooler(host) : error;
  });
}

/** Connects to one host, which must be a primary unless it is only read. It changes no setting, which would leak into a pooler's backends. */
export async function connectHost(host: PostgresHost, extra: object): Promise<Connection> {
  const { client, config } = await logIn(host, extra);
  return greet(client, async () => {
    const { pid, standby } = await backendOf(client);
    // Only a proxy announces another process id than the backend's.
    const direct = pid === (client as pg.Client & { processID: number }).processID;
    if (!direct && !passingSessionsThrough.has(host)) {
      if (!(await hasOwnSession(host, client, pid))) throw pooler(host);
      passingSessionsThrough.add(host);
    }
    if (standby && !host.isRead) throw pointsAt(host, 'a standby. Give the address of the primary.');
    if ('replication' in extra) await requireReplication(host, client);
    return { client, config, pid };
  });
}
