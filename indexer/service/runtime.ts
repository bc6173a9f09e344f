import { createJobHandler } from '../documents/job-handler.js';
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
import { StandbyPool } from '../standby/standby-pool.js';
import { Standby } from '../standby/standby.js';

const CONTROL_CONNECTIONS = 3;

export interface Runtime extends Resources {
  ownershipUnder(indexPrefix: string): Ownership;
  close(): Promise<void>;
}

/** It connects to nothing until it is used. */
export function openRuntime(config: Config): Runtime {
  const [closing, health] = [new AbortController(), new Health()];
  const pool = new Pool(config.postgres, CONTROL_CONNECTIONS);
  const buildPool = new Pool(config.postgres, Math.max(1, 2 * config.concurrency), BUILD_SETTINGS);
  const store = new Store(pool, config.name);
  const ofStandby = config.standby && new Pool(config.standby, Math.max(1, 2 * config.concurrency), BUILD_SETTINGS);
  const standbyPool = ofStandby && new StandbyPool(new Standby(ofStandby, buildPool, store, health, closing.signal));
  const search = new SearchServer(config.search, closing.signal, config.maxRequestBytes);
  const transforms = new Transforms(config.mappings, config.transformTimeoutMs);
  const embeddings = new Embeddings(search, config.embeddings);
  const shared = { config, health, pool, buildPool, standbyPool, store, search, transforms, embeddings };
  const ownershipUnder = (prefix: string): Ownership => new Ownership(search, store, config.postgres.addresses, prefix);
  return {
    ...shared,
    broadcast: new Broadcast(),
    poolings: new Poolings(config.embeddings),
    ownership: ownershipUnder(config.indexPrefix),
    ownershipUnder,
    // Writes go where the state schema says, so that is whose claims count, whatever this process's own prefix is.
    async jobHandler() {
      const { indexPrefix } = await readInstallation(store);
      return createJobHandler({ ...shared, ownership: ownershipUnder(indexPrefix ?? config.indexPrefix) });
    },
    async close() {
      closing.abort();
      embeddings.embedder.close();
      await Promise.all([pool.close(), buildPool.close(), standbyPool?.close(), search.close(), transforms.close()]);
    },
  };
}
