import { UsageError } from '../support/errors.js';
import { didYouMean } from '../support/suggest.js';

/** The parameters that are honoured, each with the libpq variable that stands in for it, if there is one. */
const HONOURED = {
  host: 'PGHOST',
  port: 'PGPORT',
  user: 'PGUSER',
  password: 'PGPASSWORD',
  dbname: 'PGDATABASE',
  options: 'PGOPTIONS',
  connect_timeout: 'PGCONNECT_TIMEOUT',
  target_session_attrs: 'PGTARGETSESSIONATTRS',
  channel_binding: 'PGCHANNELBINDING',
  gssencmode: 'PGGSSENCMODE',
  sslmode: 'PGSSLMODE',
  sslrootcert: 'PGSSLROOTCERT',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
  sslpassword: 'PGSSLPASSWORD',
  sslcrl: 'PGSSLCRL',
  sslnegotiation: 'PGSSLNEGOTIATION',
  ssl_min_protocol_version: 'PGSSLMINPROTOCOLVERSION',
  // Those of other drivers.
  ssl: '',
  sslaccept: '',
  sslidentity: '',
  schema: '',
  currentSchema: '',
  search_path: '',
  targetServerType: '',
};

export type ParameterName = keyof typeof HONOURED;

/** These size or name another program's connections. They change neither what is read nor how safely. */
const HARMLESS = new RegExp(
  [
    '^(max|min)(_?(conn|idle|pool|overflow|lifetime|uses).*)?$',
    '^(connection_?limit|.*pool.*|.*timeout.*|.*keepalives?.*|.*statement_?cache.*|prepare.*)$',
    '^(pgbouncer|(fallback_)?application_?name|load_?balance_?hosts|uselibpqcompat|client_encoding|encoding)$',
    '^(charset|serverversion|reconnect|reaping_frequency|conn_max_age|rewritebatchedinserts|supa)$',
  ].join('|'),
  'i',
);

const INSTEAD = new Map([
  ['hostaddr', 'Give the address as the host.'],
  ['passfile', 'Set PGPASSFILE instead.'],
  ['service', 'Write the host, user and database into the URL.'],
  ['require_auth', 'Remove it, or use channel_binding=require.'],
]);

function unknownParameter(name: string): UsageError {
  // What is no name at all may be a piece of a password.
  if (!/^[\w.-]{1,40}$/.test(name)) return new UsageError('DATABASE_URL has a parameter that is not NAME=VALUE.');
  const advice = INSTEAD.get(name) ?? (didYouMean(name, Object.keys(HONOURED)).trim() || 'Remove it.');
  return new UsageError(`DATABASE_URL has the parameter "${name}", which aftercommit does not support. ${advice}`);
}

/** The query of DATABASE_URL. One that would be ignored is refused: it may name other tables, or ask for TLS. */
export class Parameters {
  private readonly given: Map<string, string>;

  constructor(
    query: string,
    private readonly env: NodeJS.ProcessEnv,
  ) {
    // Unlike a form, libpq does not read "+" as a space.
    this.given = new Map(new URLSearchParams(query.replaceAll('+', '%2B')));
    const unknown = [...this.given.keys()].find((name) => !Object.hasOwn(HONOURED, name) && !HARMLESS.test(name));
    if (unknown !== undefined) throw unknownParameter(unknown);
  }

  has(name: ParameterName): boolean {
    return Boolean(this.given.get(name));
  }

  /** The parameter, else what the rest of the URL says, else the variable. */
  get(name: ParameterName, fromUrl?: string): string | undefined {
    return this.given.get(name) || fromUrl || this.env[HONOURED[name]] || undefined;
  }

  oneOf<Value extends string>(name: ParameterName, values: readonly Value[], fromUrl?: Value): Value | undefined {
    const value = this.get(name, fromUrl);
    if (value === undefined || values.includes(value as Value)) return value as Value | undefined;
    throw new UsageError(`In DATABASE_URL, ${name} "${value}" is not one of ${values.join(', ')}.`);
  }
}
