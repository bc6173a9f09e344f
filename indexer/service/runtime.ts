import { createJobHandler } from '../documents/job-handler.js';
import type { JobHandler } from '../documents/job.js';
import { BUILD_SETTINGS } from '../documents/read-page.js';
import { Embeddings } from '../embed/embeddings.js';
import { Poolings } from '../embed/poolings.js';
import type { EmbeddingsConfig } from '../embed/provider.js';
import { Broadcast } from '../events/broadcast.js';
import { Ownership } from '../continuity/ownership.js';
import type { PostgresConfig } from '../postgres/connection-config.js';
import { Pool } from '../postgres/pool.js';
import type { RedisConfig } from '../queue/redis-config.js';
import { SearchClient } from '../search/transport/client.js';
import type { SearchConfig } from '../search/config.js';
import { readInstallation } from '../state/installation.js';
import { Store } from '../state/store.js';
import { Health } from '../support/health.js';
import { Transforms } from '../transform/transforms.js';

export interface Config {
  name: string;
  indexPrefix: string;
  /** The folder, from which alone code is run. */
  mappings: string;
  transformTimeoutMs: number;
  postgres: PostgresConfig;
  search: SearchConfig;
  redis?: RedisConfig;
  embeddings: EmbeddingsConfig;
  concurrency: number;
  maxRequestBytes: number;
  repairRate?: number;
  eventsMaxLength: number;
  eventsMaxAgeMs: number;
  maxWalHeldBytes: number;
}

const CONTROL_CONNECTIONS = 3;

/** The connections and the state that a process keeps for its whole life. */
export class Runtime {
  private readonly closing = new AbortController();
  readonly health = new Health();
  readonly broadcast = new Broadcast();
  /** For the catalog and the state schema. */
  readonly pool: Pool;
  /** For jobs: one connection for each that runs, live or in the background. */
  readonly buildPool: Pool;
  readonly store: Store;
  readonly search: SearchClient;
  readonly ownership: Ownership;
  readonly transforms: Transforms;
  readonly embeddings: Embeddings;
  readonly poolings: Poolings;

  constructor(readonly config: Config) {
    this.pool = new Pool(config.postgres, CONTROL_CONNECTIONS);
    this.buildPool = new Pool(config.postgres, Math.max(1, 2 * config.concurrency), BUILD_SETTINGS);
    this.store = new Store(this.pool, config.name);
    this.search = new SearchClient(config.search, this.closing.signal);
    this.ownership = this.ownershipUnder(config.indexPrefix);
    this.transforms = new Transforms(config.mappings, config.transformTimeoutMs);
    this.embeddings = new Embeddings(this.search, config.embeddings, config.maxRequestBytes);
    this.poolings = new Poolings(config.embeddings);
  }

  ownershipUnder(indexPrefix: string): Ownership {
    return new Ownership(this.search, this.store, this.config.postgres.addresses, indexPrefix);
  }

  /** Writes go where the state schema says, so that is whose claims count, whatever this process's own prefix is. */
  async jobHandler(): Promise<JobHandler> {
    const { buildPool, search, health, transforms, embeddings, config } = this;
    const ownership = this.ownershipUnder((await readInstallation(this.store)).indexPrefix ?? config.indexPrefix);
    return createJobHandler({ ...config, buildPool, search, health, ownership, transforms, embeddings });
  }

  async close(): Promise<void> {
    this.closing.abort();
    this.embeddings.embedder.close();
    await Promise.all([this.pool.close(), this.buildPool.close(), this.search.close(), this.transforms.close()]);
  }
}
