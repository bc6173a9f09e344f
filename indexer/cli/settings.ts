import { Option } from 'commander';
import { amountOf, BYTES, MILLISECONDS, type Units } from '../support/amounts.js';
import { UsageError } from '../support/errors.js';
import { keepSecret } from '../support/secrets.js';
import { readTextFile } from '../support/text-file.js';

interface Setting {
  variable: string;
  help: string;
  fallback?: string;
  /** It may also come from the file that `VARIABLE_FILE` names. */
  secret?: boolean;
  /** What a value must be, and how to say so. */
  rule?: [(text: string) => boolean, string];
}

function between(least: number, most: number): Setting['rule'] {
  return [
    (text) => /^\d+$/.test(text) && Number(text) >= least && Number(text) <= most,
    `a whole number from ${least} to ${most}`,
  ];
}

function matching(pattern: RegExp, description: string): Setting['rule'] {
  return [(text) => pattern.test(text), description];
}

function amount(units: Units, example: string): Setting['rule'] {
  const description = `above 0 and have a unit (${Object.keys(units).join(', ')}), such as ${example}`;
  return [(text) => amountOf(text, units) > 0, description];
}

/** Each setting is declared here alone. Its flag is its key in kebab case. */
export const SETTINGS = {
  databaseUrl: { variable: 'DATABASE_URL', help: 'the PostgreSQL primary', secret: true },
  databaseReadUrl: {
    variable: 'DATABASE_READ_URL',
    help: 'a streaming standby for loads, repairs, verify and the audit',
    secret: true,
  },
  elasticsearchUrl: {
    variable: 'ELASTICSEARCH_URL',
    help: 'Elasticsearch or OpenSearch nodes, by commas',
    fallback: 'http://localhost:9200',
    secret: true,
  },
  elasticsearchApiKey: {
    variable: 'ELASTICSEARCH_API_KEY',
    help: 'an encoded API key',
    secret: true,
    rule: matching(/^[!-~]+$/, 'the "encoded" form of the key, on one line'),
  },
  elasticsearchUsername: { variable: 'ELASTICSEARCH_USERNAME', help: 'user for basic authentication', secret: true },
  elasticsearchPassword: { variable: 'ELASTICSEARCH_PASSWORD', help: 'its password', secret: true },
  elasticsearchCloudId: {
    variable: 'ELASTICSEARCH_CLOUD_ID',
    help: 'Elastic Cloud id, in place of the URL',
    secret: true,
  },
  elasticsearchCaFile: { variable: 'ELASTICSEARCH_CA_FILE', help: "PEM file of the search server's CA" },
  elasticsearchAwsRegion: {
    variable: 'ELASTICSEARCH_AWS_REGION',
    help: "sign requests to Amazon OpenSearch Service, with the AWS SDK's usual credentials",
    rule: matching(/^[a-z]+(-[a-z]+)+-\d+$/, 'a region, such as eu-west-1'),
  },
  redisUrl: { variable: 'REDIS_URL', help: 'send jobs through BullMQ, and events to a stream', secret: true },
  redisCaFile: { variable: 'REDIS_CA_FILE', help: "PEM file of Redis's CA, for rediss://" },
  embeddingsUrl: {
    variable: 'EMBEDDINGS_URL',
    help: 'base of an OpenAI-compatible API; without it, models run on this machine',
    secret: true,
  },
  embeddingsApiKey: {
    variable: 'EMBEDDINGS_API_KEY',
    help: 'its key',
    secret: true,
    rule: matching(/^[!-~]+$/, 'the key alone, on one line'),
  },
  embeddingsBatchSize: {
    variable: 'EMBEDDINGS_BATCH_SIZE',
    help: 'most texts in one request',
    fallback: '64',
    rule: between(1, 2048),
  },
  embeddingsConcurrency: {
    variable: 'EMBEDDINGS_CONCURRENCY',
    help: 'most requests that this process makes at once, for each model',
    fallback: '4',
    rule: between(1, 128),
  },
  embeddingsModelCache: { variable: 'EMBEDDINGS_MODEL_CACHE', help: 'folder for the models that run on this machine' },
  mappings: { variable: 'AFTERCOMMIT_MAPPINGS', help: 'folder of mapping files', fallback: './mappings' },
  name: {
    variable: 'AFTERCOMMIT_NAME',
    help: 'names the state schema, publication, slot and Redis keys',
    fallback: 'aftercommit',
    rule: matching(
      /^(?!pg_)[a-z_][a-z0-9_]{0,49}$/,
      'up to 50 lower-case letters, digits and "_", not starting with a digit or "pg_"',
    ),
  },
  indexPrefix: {
    variable: 'AFTERCOMMIT_INDEX_PREFIX',
    help: 'put before every alias and index name',
    rule: matching(
      /^[a-z0-9][a-z0-9_.-]{0,69}$/,
      'up to 70 lower-case letters, digits, "_", "." and "-", starting with a letter or digit',
    ),
  },
  host: { variable: 'AFTERCOMMIT_HOST', help: 'address of the HTTP endpoint', fallback: '127.0.0.1' },
  port: {
    variable: 'AFTERCOMMIT_PORT',
    help: 'its port; 0 takes a free one',
    fallback: '9464',
    rule: between(0, 65535),
  },
  token: {
    variable: 'AFTERCOMMIT_TOKEN',
    help: 'bearer token for all but the probe and metrics routes',
    secret: true,
    rule: matching(/^[ -~]+$/, 'ASCII text on one line'),
  },
  concurrency: {
    variable: 'AFTERCOMMIT_CONCURRENCY',
    help: 'live jobs that this process runs at once, and as many in the background; 0 leaves all to workers',
    fallback: '3',
    rule: between(0, 64),
  },
  maxRequestBytes: {
    variable: 'AFTERCOMMIT_MAX_REQUEST_BYTES',
    help: 'largest bulk request, and so largest document',
    fallback: String(10 * 1024 * 1024),
    rule: between(16 * 1024, 200 * 1024 * 1024),
  },
  repairRate: {
    variable: 'AFTERCOMMIT_REPAIR_RATE',
    help: 'most documents a second that a repair looks at, for each index',
    rule: between(1, 1e9),
  },
  auditRate: {
    variable: 'AFTERCOMMIT_AUDIT_RATE',
    help: 'documents a minute that the leader compares by itself, over all indexes; 0 turns it off',
    fallback: '500',
    rule: between(0, 1e9),
  },
  transformTimeout: {
    variable: 'AFTERCOMMIT_TRANSFORM_TIMEOUT',
    help: 'seconds that a transform may take for one document',
    fallback: '10',
    rule: between(1, 3600),
  },
  eventsMaxLength: {
    variable: 'AFTERCOMMIT_EVENTS_MAX_LENGTH',
    help: 'events that the Redis stream keeps',
    fallback: '100000',
    rule: between(1, 1e9),
  },
  eventsMaxAge: {
    variable: 'AFTERCOMMIT_EVENTS_MAX_AGE',
    help: 'how long the Redis stream keeps an event',
    fallback: '7d',
    rule: amount(MILLISECONDS, '7d'),
  },
  maxWalHeld: {
    variable: 'AFTERCOMMIT_MAX_WAL_HELD',
    help: 'WAL past which a leader that has stalled for five minutes moves the slot on, and repairs afterwards',
    fallback: '10GB',
    rule: amount(BYTES, '10GB'),
  },
  logLevel: {
    variable: 'AFTERCOMMIT_LOG_LEVEL',
    help: 'debug, info, warn or error',
    fallback: 'info',
    rule: matching(/^(debug|info|warn|error)$/, 'debug, info, warn or error'),
  },
} satisfies Record<string, Setting>;

type Name = keyof typeof SETTINGS;

export type Settings = {
  [Key in Name]: (typeof SETTINGS)[Key] extends { fallback: string } ? string : string | undefined;
} & {
  /** The settings that were not left at their defaults. */
  given: Set<Name>;
};

const ALL = Object.entries(SETTINGS) as [Name, Setting][];

/** These have no flag, as other programs share them: libpq's, curl's for proxies, the AWS SDK's and Hugging Face's token. */
const SHARED_VARIABLES = /^(PG|AWS_|HF_(ACCESS_)?TOKEN$|(HTTPS|NO)_PROXY$|(https|no)_proxy$)/;

/** Whether aftercommit reads it. */
export function isOurVariable(name: string): boolean {
  const isSetting = ALL.some(
    ([, { variable, secret }]) => name === variable || (secret && name === `${variable}_FILE`),
  );
  return isSetting || SHARED_VARIABLES.test(name);
}

function flagOf(name: Name): string {
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

export function settingOptions(): Option[] {
  return ALL.flatMap(([name, { variable, help, fallback, secret }]) => [
    new Option(`${flagOf(name)} <value>`, `${help} [${variable}${fallback ? `, default ${fallback}` : ''}]`),
    ...(secret ? [new Option(`${flagOf(name)}-file <path>`).hideHelp()] : []),
  ]);
}

function givenValue(name: Name, { variable, secret }: Setting, flags: Record<string, unknown>): string | undefined {
  const fromFile = (path: unknown): string | undefined =>
    secret && typeof path === 'string' && path ? readTextFile(path).replace(/\n+$/, '') : undefined;
  const flag = flags[name];
  if (typeof flag === 'string') return flag;
  const [direct, path] = [process.env[variable], process.env[`${variable}_FILE`]];
  const flagged = fromFile(flags[`${name}File`]);
  if (flagged === undefined && secret && direct && path) {
    throw new UsageError(`Both ${variable} and ${variable}_FILE are set. Keep one.`);
  }
  return flagged ?? (direct || fromFile(path));
}

/** Flags win over variables. An empty value counts as not set. */
export function readSettings(flags: Record<string, unknown>): Settings {
  const given = new Set<Name>();
  const values = ALL.map(([name, setting]) => {
    const raw = givenValue(name, setting, flags);
    const value = (name === 'elasticsearchPassword' ? raw : raw?.trim()) || undefined;
    if (value === undefined) return [name, setting.fallback];
    given.add(name);
    if (/ApiKey|Password|^token/.test(name)) keepSecret(value);
    if (setting.rule && !setting.rule[0](value)) {
      throw new UsageError(`${setting.variable} (${flagOf(name)}) must be ${setting.rule[1]}.`);
    }
    return [name, value];
  });
  return { ...Object.fromEntries(values), given } as Settings;
}
