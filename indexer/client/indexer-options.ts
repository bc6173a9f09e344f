/** The settings of `aftercommit run`, in camel case. One that is left out is read from its variable, and `''` leaves it unset. */
export interface IndexerSettings {
  databaseUrl?: string;
  databaseReadUrl?: string;
  elasticsearchUrl?: string;
  elasticsearchApiKey?: string;
  elasticsearchUsername?: string;
  elasticsearchPassword?: string;
  elasticsearchCloudId?: string;
  elasticsearchCaFile?: string;
  elasticsearchAwsRegion?: string;
  redisUrl?: string;
  redisCaFile?: string;
  embeddingsUrl?: string;
  embeddingsApiKey?: string;
  embeddingsBatchSize?: number;
  embeddingsConcurrency?: number;
  embeddingsModelCache?: string;
  /** The folder of mapping files. Default: `./mappings`. */
  mappings?: string | URL;
  name?: string;
  indexPrefix?: string;
  host?: string;
  /** Serves the HTTP endpoint; 0 takes a free port. Without this option none is opened, whatever the variables say. */
  port?: number;
  token?: string;
  concurrency?: number;
  maxRequestBytes?: number;
  repairRate?: number;
  auditRate?: number;
  /** In seconds. */
  transformTimeout?: number;
  eventsMaxLength?: number;
  /** With a unit, such as `'7d'`. */
  eventsMaxAge?: string;
  /** With a unit, such as `'10GB'`. */
  maxWalHeld?: string;
  logLevel?: 'debug' | 'info' | 'warn' | 'error';
}

/** The flags of `aftercommit run`. */
export interface IndexerFlags {
  /** Does set-up first, and again when a schema change calls for it. */
  setup?: boolean;
  /** With `setup`: logs whole old rows, so that updates of unmapped columns cost no write. */
  fullIdentity?: boolean;
  /** Resolves at once and keeps trying, where it would reject for a server, a mapping or the set-up. */
  patient?: boolean;
  /** `false` starts without Redis although events went to a Redis stream so far. */
  eventStream?: boolean;
}

export interface IndexerOptions extends IndexerSettings, IndexerFlags {}

/** What the indexer's thread says, once, of its start. */
export type StartReport = { url?: string } | { problem: string };
