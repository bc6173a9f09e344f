import type { LetterRetries } from '../dispatch/letter-retries.js';
import type { Removals } from '../dispatch/removals.js';
import type { Embeddings } from '../embed/embeddings.js';
import type { Ownership } from '../continuity/ownership.js';
import type { Pool } from '../postgres/pool.js';
import type { Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import type { Transforms } from '../transform/transforms.js';
import type { CatalogWatch } from '../catalog/watch.js';
import type { IndexView } from './index-view.js';
import type { Dispatcher } from '../dispatch/dispatcher.js';
import type { Health } from '../support/health.js';
import type { TenantTrouble } from '../client/types.js';
import type { Drift } from '../state/stored.js';
import type { Aliases } from '../search/server.js';

/** What rebuilds need of the log's side of the leader. */
export interface Following {
  /** Sends the log to exactly these generations from now on. The `frozen` ones only lose documents by it. */
  follow(generations: Generation[], frozen: Generation[]): void;
  /** The same after these tenants of one have changed. */
  refollow(generation: string, tenants: string[]): void;
  readonly letterRetries: LetterRetries;
  readonly removals: Removals;
  /** Resolves when every commit that was decoded before the call is visible to queries. */
  decodedAreVisible(): Promise<void>;
  /** Resolves when the documents of all that was committed before the call are written. */
  written(signal: AbortSignal): Promise<void>;
  withEventsHeld(work: () => Promise<void>): Promise<void>;
}

export interface RebuildParts {
  /** The installation's. */
  name: string;
  /** Given with `--setup`. */
  autoSetup?: { fullIdentity: boolean };
  pool: Pool;
  control: Store;
  dispatcher: Dispatcher;
  health: Health;
  buildPool: Pool;
  standbyPool?: Pool;
  /** Over the pool, unlike `control`. */
  store: Store;
  maxRequestBytes: number;
  repairRate?: number;
  ownership: Ownership;
  catalog: CatalogWatch;
  transforms: Transforms;
  embeddings: Embeddings;
  following: Following;
  /** Confirms nothing more, so the next term reads all unfinished changes again. */
  endTerm(reason: string): void;
  signal: AbortSignal;
}

/** What a rebuild or a repair needs of whoever keeps a generation's tenants. */
export interface KeptTenants {
  /** Of all loads and repairs in this term. */
  readonly progress: { done: number; total: number; written: number };
  /** Each schema that the last look found is loaded and repaired, or is in trouble. */
  readonly isIdle: boolean;
  /** The tenants that the live generation has, and this one cannot get. */
  readonly lacking: TenantTrouble[];
  driftAll(drift: Drift): Promise<void>;
  /** Records and gives the aliases that the tenants get at the swap. */
  aliasesAtSwap(): Promise<Aliases>;
}

/** How a rebuild or a repair reaches the reconciler that runs it. Its passes are for its own index. */
export interface Supervisor {
  /** An index as of the last pass. */
  view(index: string): IndexView;
  /** Resolves after a pass that began after the call. */
  reconcile(): Promise<void>;
  /** Makes a pass, runs `step` before any other pass can start, and makes another. */
  exclusively(step: () => Promise<void>): Promise<void>;
  /** Of a generation whose plan is a template. */
  tenantsOf(generation: Generation): KeptTenants;
  /** Records that a generation cannot be trusted, or with `frozen` cannot be written, and has it replaced. */
  invalidate(generation: Generation, reason: string, options: { frozen: boolean }): Promise<void>;
}
