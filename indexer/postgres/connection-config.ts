import { existsSync, readFileSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import type { ClientConfig } from 'pg';
import { messageOf, UsageError } from '../support/errors.js';
import { keepSecret } from '../support/secrets.js';
import { parseServerUrl, percentDecoded } from '../support/server-url.js';

export interface PostgresConfig {
  /** Host, port and database, for messages. */
  label: string;
  /** Tried in order, as libpq does for `sslmode=prefer` and `allow`. */
  attempts: ClientConfig[];
}

type Option = (name: string, variable: string) => string | undefined;

const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'];
const DEFAULT_CONNECT_TIMEOUT_SECONDS = 10;

function readPem(option: Option, name: string, fallback: string): Buffer | undefined {
  const given = option(name, `PG${name.toUpperCase()}`);
  const path = given ?? join(homedir(), '.postgresql', fallback);
  if (given === undefined && !existsSync(path)) return undefined;
  try {
    return readFileSync(path);
  } catch (error) {
    throw new UsageError(`Cannot read the ${name} file of DATABASE_URL: ${messageOf(error)}.`);
  }
}

/** node-postgres reads `sslmode` differently from libpq, so it is resolved here. */
function tlsAttempts(option: Option, host: string): (ConnectionOptions | false)[] {
  const systemRoots = option('sslrootcert', 'PGSSLROOTCERT') === 'system';
  const mode = option('sslmode', 'PGSSLMODE') ?? (systemRoots ? 'verify-full' : 'prefer');
  if (!SSL_MODES.includes(mode)) throw new UsageError(`sslmode "${mode}" is not one of ${SSL_MODES.join(', ')}.`);
  if (mode === 'disable' || host.startsWith('/')) return [false];
  const ca = systemRoots ? undefined : readPem(option, 'sslrootcert', 'root.crt');
  if (mode === 'verify-ca' && !ca) {
    throw new UsageError('sslmode=verify-ca needs the CA: add sslrootcert=FILE to DATABASE_URL.');
  }
  const tls: ConnectionOptions = {
    host,
    ca,
    cert: readPem(option, 'sslcert', 'postgresql.crt'),
    key: readPem(option, 'sslkey', 'postgresql.key'),
    passphrase: option('sslpassword', 'PGSSLPASSWORD'),
    rejectUnauthorized: ca !== undefined || mode === 'verify-full',
    ...(mode !== 'verify-full' && { checkServerIdentity: () => undefined }),
  };
  if (mode === 'allow') return [false, tls];
  return mode === 'prefer' ? [tls, false] : [tls];
}

export function postgresConfig(text: string, env: NodeJS.ProcessEnv = process.env): PostgresConfig {
  const example = 'postgres://user:password@host:5432/database, with one host';
  const { url, username, password } = parseServerUrl('DATABASE_URL', text, example, ['postgres', 'postgresql']);
  // Unlike a form, libpq does not read "+" as a space.
  const parameters = new URLSearchParams(url.search.replaceAll('+', '%2B'));
  const option = (name: string, variable: string, inUrl?: string): string | undefined =>
    parameters.get(name) || inUrl || env[variable] || undefined;

  const host = option('host', 'PGHOST', percentDecoded(url.hostname).replace(/^\[|\]$/g, '')) ?? 'localhost';
  const port = Number(option('port', 'PGPORT', url.port) ?? 5432);
  const user = option('user', 'PGUSER', username) ?? userInfo().username;
  const database = option('dbname', 'PGDATABASE', percentDecoded(url.pathname.slice(1))) ?? user;
  const secret = option('password', 'PGPASSWORD', password);
  keepSecret(secret);
  const timeout = Number(option('connect_timeout', 'PGCONNECT_TIMEOUT')) || DEFAULT_CONNECT_TIMEOUT_SECONDS;
  const base: ClientConfig = {
    host,
    port,
    user,
    database,
    password: secret ?? (() => passwordFromFile({ host, port, user, database })),
    options: option('options', 'PGOPTIONS'),
    connectionTimeoutMillis: timeout * 1000,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    enableChannelBinding: option('channel_binding', 'PGCHANNELBINDING') !== 'disable',
  };
  return { label: `${host}:${port}/${database}`, attempts: tlsAttempts(option, host).map((ssl) => ({ ...base, ssl })) };
}

export class MissingPassword extends Error {}

async function passwordFromFile(target: object): Promise<string> {
  const { default: pgpass } = await import('pgpass');
  const password = await new Promise<string | undefined>((resolve) => pgpass(target, resolve));
  if (password === undefined) throw new MissingPassword('the server asks for a password, and none is given');
  keepSecret(password);
  return password;
}
