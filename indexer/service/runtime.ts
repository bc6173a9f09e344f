import { createJobHandler } from '../documents/job-handler.js';
import type { JobHandler } from '../documents/job.js';
import { BUILD_SETTINGS } from '../documents/read-page.js';
import { Embeddings } from '../embed/embeddings.js';
import { Poolings } from '../embed/poolings.js';
import { Broadcast } from '../events/broadcast.js';
import { Ownership } from '../continuity/ownership.js';
import { Pool } from '../postgres/pool.js';
import { readInstallation } from '../state/installation.js';
import { Store } from '../state/store.js';
import { Health } from '../support/health.js';
import { Transforms } from '../transform/transforms.js';
import type { Resources, Config } from '../leader/resources.js';
import { SearchServer } from '../search/server.js';

const CONTROL_CONNECTIONS = 3;

export class Runtime implements Resources {
  private readonly closing = new AbortController();
  readonly health = new Health();
  readonly broadcast = new Broadcast();
  readonly pool: Pool;
  readonly buildPool: Pool;
  readonly store: Store;
  readonly search: SearchServer;
  readonly ownership: Ownership;
  readonly transforms: Transforms;
  readonly embeddings: Embeddings;
  readonly poolings: Poolings;

  constructor(readonly config: Config) {
    this.pool = new Pool(config.postgres, CONTROL_CONNECTIONS);
    this.buildPool = new Pool(config.postgres, Math.max(1, 2 * config.concurrency), BUILD_SETTINGS);
    this.store = new Store(this.pool, config.name);
    this.search = new SearchServer(config.search, this.closing.signal, config.maxRequestBytes);
    this.ownership = this.ownershipUnder(config.indexPrefix);
    this.transforms = new Transforms(config.mappings, config.transformTimeoutMs);
    this.embeddings = new Embeddings(this.search, config.embeddings);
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
