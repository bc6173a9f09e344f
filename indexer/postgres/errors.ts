import pg from 'pg';
import { Failure, isCertificateError, isProgramError, messageOf, Outage } from '../support/errors.js';
import { MissingPassword } from './connection-config.js';

export function sqlState(error: unknown): string {
  return error instanceof pg.DatabaseError ? (error.code ?? '') : '';
}

export const INSUFFICIENT_PRIVILEGE = '42501';
export const UNTRANSLATABLE_CHARACTER = '22P05';
export const LOCK_NOT_AVAILABLE = '55P03';

/** Lost connections, deadlocks, exhausted resources, locks, cancellations, shutdowns, I/O and a read-only server. */
const PASSING = /^(08|40|53|55P03|55006|57|58|25006)/;

/** Known at sight to be faults in a value: cardinality, bad data, a domain's check, errors raised by functions, limits. */
const OF_A_ROW = /^(21|22|23|2F|38|39|P0|54|XX000)/;

export function isRowFault(error: unknown): boolean {
  return OF_A_ROW.test(sqlState(error));
}

/** Exhausted memory or disk, a cancellation, I/O or a rollback: mostly the server's trouble, but a row can cause each. */
export function mayBeOfARow(error: unknown): error is Outage {
  return error instanceof Outage && /^(53[0124]|57014|58|40)/.test(error.code ?? '');
}

/** Turns what waiting can cure into an `Outage`, and leaves a statement's own error, and a bug, as they are. */
export function queryError(error: unknown): Error {
  const state = sqlState(error);
  if (error instanceof Failure || isProgramError(error) || (state && !PASSING.test(state))) return error as Error;
  const message =
    state === LOCK_NOT_AVAILABLE
      ? 'PostgreSQL: a table is locked by another session, such as a migration.'
      : `PostgreSQL: ${messageOf(error)}`;
  return new Outage('postgres', message, false, { code: state, cause: error });
}

function connectionFix(error: unknown): string | undefined {
  const state = sqlState(error);
  if (isCertificateError(error)) return 'Give the right CA with sslrootcert=FILE, and the host name that is certified.';
  if (state.startsWith('28') || error instanceof MissingPassword) {
    return 'Check the user, password and sslmode in DATABASE_URL, and pg_hba.conf.';
  }
  if (state === '3D000') return 'Check the database name in DATABASE_URL.';
  if (state === INSUFFICIENT_PRIVILEGE) return 'Run "aftercommit doctor" for the missing grant.';
  return lacksTls(error) ? 'Turn on ssl in the server, or change sslmode in DATABASE_URL.' : undefined;
}

/** The driver gives this refusal no code. */
export function lacksTls(error: unknown): boolean {
  return messageOf(error) === 'The server does not support SSL connections';
}

export function connectionError(label: string, error: unknown): Outage {
  const fix = connectionFix(error);
  const advice = fix ?? 'Check DATABASE_URL and that the server is up.';
  const message = `Cannot connect to PostgreSQL at ${label}: ${messageOf(error)}. ${advice}`;
  return new Outage('postgres', message, fix !== undefined, { code: sqlState(error), cause: error });
}
