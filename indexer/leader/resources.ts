import type { Ownership } from '../continuity/ownership.js';
import type { JobHandler } from '../documents/job.js';
import type { Embeddings } from '../embed/embeddings.js';
import type { Poolings } from '../embed/poolings.js';
import type { EmbeddingsConfig } from '../embed/provider.js';
import type { Broadcast } from '../events/broadcast.js';
import type { PostgresConfig } from '../postgres/connection-config.js';
import type { Pool } from '../postgres/pool.js';
import type { RedisConfig } from '../queue/redis-config.js';
import type { SearchConfig } from '../search/config.js';
import type { SearchServer } from '../search/server.js';
import type { Store } from '../state/store.js';
import type { Health } from '../support/health.js';
import type { Transforms } from '../transform/transforms.js';

export interface Config {
  name: string;
  indexPrefix: string;
  /** The folder, from which alone code is run. */
  mappings: string;
  transformTimeoutMs: number;
  postgres: PostgresConfig;
  standby?: PostgresConfig;
  search: SearchConfig;
  redis?: RedisConfig;
  embeddings: EmbeddingsConfig;
  concurrency: number;
  maxRequestBytes: number;
  repairRate?: number;
  /** Documents a minute. */
  auditRate: number;
  eventsMaxLength: number;
  eventsMaxAgeMs: number;
  maxWalHeldBytes: number;
}

/** The connections and the state that a process keeps for its whole life. */
export interface Resources {
  readonly config: Config;
  readonly health: Health;
  readonly broadcast: Broadcast;
  /** For the catalog and the state schema. */
  readonly pool: Pool;
  /** For jobs: one connection for each that runs, live or in the background. */
  readonly buildPool: Pool;
  /** The same on the standby, if there is one. */
  standbyPool?: Pool;
  readonly store: Store;
  readonly search: SearchServer;
  readonly ownership: Ownership;
  readonly transforms: Transforms;
  readonly embeddings: Embeddings;
  readonly poolings: Poolings;
  jobHandler(): Promise<JobHandler>;
}
