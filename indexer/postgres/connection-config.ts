import { userInfo } from 'node:os';
import type { ClientConfig } from 'pg';
import { UsageError } from '../support/errors.js';
import { keepSecret } from '../support/secrets.js';
import { parseServerUrl, percentDecoded } from '../support/server-url.js';
import { insistingOnChannelBinding } from './channel-binding.js';
import { formatAddress, pairAddresses, takeHosts } from './connection-hosts.js';
import { Parameters } from './connection-parameters.js';
import { tlsAttempts } from './connection-tls.js';
import { quoted, type Queryable } from './sql.js';

export interface PostgresHost {
  /** Host, port and database, for messages. */
  label: string;
  /** Tried in order, as libpq does for `sslmode=prefer` and `allow`. */
  attempts: ClientConfig[];
  /** It is only read, and so may be a standby. */
  isRead?: boolean;
}

export interface PostgresConfig {
  /** Hosts, ports and database, for messages. */
  label: string;
  /** Each `host:port` in lower case, in the configured order. */
  addresses: string[];
  hosts: PostgresHost[];
  /** In place of the role's, if the URL names a schema. */
  searchPath?: string;
  /** Stands between a session and its connection, which it has to itself for each statement. */
  around?: (db: Queryable) => Queryable;
}

const EXAMPLE = 'postgres://user:password@host:5432/database';
/** As libpq, SQLAlchemy, Django, Rails, Doctrine, Ecto and JDBC spell it. A driver's name means nothing here. */
const SCHEME = /^(jdbc:)?(postgres(ql)?|postgis|(pdo[-_])?pgsql|psql|timescale(db|gis)?|ecto)(\+\w+)?(?=:\/\/)/i;
const DEFAULT_CONNECT_TIMEOUT_SECONDS = 10;
const KEEPALIVE_MS = 10_000;

/** The primary is sought whatever these say, so only a wish for something else matters. */
function refuseOtherTargets(parameters: Parameters): void {
  parameters.oneOf('target_session_attrs', ['any', 'read-write', 'primary']);
  parameters.oneOf('targetServerType', ['any', 'primary', 'master', 'preferPrimary']);
  parameters.oneOf('gssencmode', ['disable', 'prefer']);
}

function searchPathOf(parameters: Parameters): string | undefined {
  // Prisma's is one exact name; the others are lists as SET takes them.
  const schema = parameters.get('schema');
  const paths = [schema && quoted(schema), parameters.get('currentSchema'), parameters.get('search_path')];
  const given = paths.filter((path) => path !== undefined);
  if (given.length > 1)
    throw new UsageError('DATABASE_URL may have only one of schema, currentSchema and search_path.');
  return given[0];
}

export function postgresConfig(text: string, env: NodeJS.ProcessEnv = process.env, isRead = false): PostgresConfig {
  const listed = takeHosts(text.trim().replace(SCHEME, 'postgres'));
  const { url, username, password } = parseServerUrl('DATABASE_URL', listed?.rest ?? '', EXAMPLE, ['postgres']);
  const parameters = new Parameters(url.search, env);
  if (!isRead) refuseOtherTargets(parameters);

  const addresses = pairAddresses(parameters.get('host', listed?.hosts), parameters.get('port', listed?.ports));
  const user = parameters.get('user', username) ?? userInfo().username;
  const database = parameters.get('dbname', percentDecoded(url.pathname.slice(1))) ?? user;
  const secret = parameters.get('password', password);
  keepSecret(secret);
  const channelBinding = parameters.oneOf('channel_binding', ['disable', 'prefer', 'require']);
  const shared: ClientConfig = {
    user,
    database,
    options: parameters.get('options'),
    connectionTimeoutMillis: 1000 * (Number(parameters.get('connect_timeout')) || DEFAULT_CONNECT_TIMEOUT_SECONDS),
    keepAlive: true,
    keepAliveInitialDelayMillis: KEEPALIVE_MS,
    enableChannelBinding: channelBinding !== 'disable',
    sslnegotiation: parameters.oneOf('sslnegotiation', ['postgres', 'direct']),
  };
  const hosts = addresses.map((address) => {
    const login = {
      ...shared,
      ...address,
      password: secret ?? (() => passwordFromFile({ ...address, user, database })),
    };
    const attempts = tlsAttempts(parameters, address.host).map((ssl) => ({ ...login, ssl }));
    return {
      label: `${formatAddress(address)}/${database}`,
      isRead,
      attempts: channelBinding === 'require' ? attempts.map(insistingOnChannelBinding) : attempts,
    };
  });
  const formatted = addresses.map(formatAddress);
  return {
    label: `${formatted.join()}/${database}`,
    addresses: formatted,
    hosts,
    searchPath: searchPathOf(parameters),
  };
}

/** Messages about a URL name DATABASE_URL. */
export function ofReadUrl(message: string): string {
  return message.replaceAll('DATABASE_URL', 'DATABASE_READ_URL');
}

export function standbyConfig(text: string): PostgresConfig {
  try {
    return postgresConfig(text, process.env, true);
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(ofReadUrl(error.message)) : error;
  }
}

export class MissingPassword extends Error {}

async function passwordFromFile(target: object): Promise<string> {
  const { default: pgpass } = await import('pgpass');
  const password = await new Promise<string | undefined>((resolve) => pgpass(target, resolve));
  if (password === undefined) throw new MissingPassword('the server asks for a password, and none is given');
  keepSecret(password);
  return password;
}
