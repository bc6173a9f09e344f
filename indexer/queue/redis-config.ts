import type { RedisOptions } from 'ioredis';
import { UsageError, type Outage } from '../support/errors.js';
import { keepSecret } from '../support/secrets.js';
import { parseServerUrl } from '../support/server-url.js';

export interface RedisConfig {
  label: string;
  /** Begins every key and channel. */
  name: string;
  options: RedisOptions;
  /** Hears of each command that the server refuses, also of those whose errors BullMQ keeps to itself. */
  onRefusal?: (outage: Outage) => void;
}

const EXAMPLE = 'redis://user:password@host:6379/0, or rediss:// for TLS';
/** As ioredis and redis-py spell them. */
const HONOURED = ['db', 'username', 'password', 'family', 'ssl', 'tls'];
/** These tune another program's connections, or relax a check of the certificate that is made all the same. */
const HARMLESS =
  /timeout|keep_?alive|pool|retr(y|ies)|^(max|min)|name$|^(protocol|health_check_interval|decode_responses|encoding|ssl_cert_reqs)$/i;

/** One that would be ignored is refused: it may name another database, or ask for TLS. */
function parametersOf({ search }: URL): Map<string, string> {
  const given = new Map(new URLSearchParams(search.replaceAll('+', '%2B')));
  const unknown = [...given.keys()].find((name) => !HONOURED.includes(name) && !HARMLESS.test(name));
  if (unknown === undefined) return given;
  // What is no name at all may be a piece of a password.
  if (!/^[\w.-]{1,40}$/.test(unknown)) throw new UsageError('REDIS_URL has a parameter that is not NAME=VALUE.');
  const advice = unknown === 'ssl_ca_certs' ? 'Set REDIS_CA_FILE instead.' : 'Remove it.';
  throw new UsageError(`REDIS_URL has the parameter "${unknown}", which aftercommit does not support. ${advice}`);
}

function databaseOf(inPath: string, inQuery = ''): number {
  const given = [inPath, inQuery].filter(Boolean);
  if (!given.every((text) => /^\d+$/.test(text)))
    throw new UsageError(`The path of REDIS_URL, or its "db", must be a database number: ${EXAMPLE}.`);
  const [db = 0, other = db] = given.map(Number);
  if (other !== db) throw new UsageError(`REDIS_URL names the databases ${db} and ${other}. Keep one.`);
  return db;
}

export function redisConfig(text: string, ca: Buffer | undefined, name: string): RedisConfig {
  const { url, ...login } = parseServerUrl('REDIS_URL', text, EXAMPLE, ['redis', 'rediss']);
  const parameters = parametersOf(url);
  const host = url.hostname.replace(/^\[|\]$/g, '') || 'localhost';
  const port = Number(url.port || 6379);
  const db = databaseOf(url.pathname.slice(1), parameters.get('db'));
  const username = login.username ?? parameters.get('username');
  const password = login.password ?? parameters.get('password');
  keepSecret(password);
  const family = parameters.get('family');
  if (family && !/^[046]$/.test(family)) throw new UsageError('In REDIS_URL, "family" must be 4, 6, or 0 for both.');
  const asksForTls = ['ssl', 'tls'].some((one) => !/^(false|0|no|off)$/i.test(parameters.get(one) ?? 'false'));
  const tls =
    url.protocol === 'rediss:' || asksForTls ? { ca, ...(/[a-z]$/i.test(host) && { servername: host }) } : undefined;
  const options = { host, port, db, username, password, tls, ...(family && { family: Number(family) }) };
  return { label: `${host}:${port}`, name, options };
}
