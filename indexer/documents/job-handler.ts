// This folder runs one job: finds its roots, builds their documents and writes them.
import type { Embeddings } from '../embed/embeddings.js';
import { trackOf } from '../mapping/plan/plan.js';
import type { Ownership } from '../continuity/ownership.js';
import type { Pool } from '../postgres/pool.js';
import { readGeneration } from '../state/generations.js';
import { Store } from '../state/store.js';
import { Outage } from '../support/errors.js';
import type { Health } from '../support/health.js';
import type { Transforms } from '../transform/transforms.js';
import { GenerationReader } from './generation-reader.js';
import { failureOf } from './job-failure.js';
import { JobRun } from './job-run.js';
import type { JobHandler } from './job.js';
import { PageRoom } from './page-room.js';
import type { SearchServer } from '../search/server.js';

/** Far more than are followed at once; the oldest are forgotten. */
const CACHED_GENERATIONS = 500;
/** Room in a request for the action lines around its one document. */
const ACTION_BYTES = 2048;

export function maxDocumentBytes(maxRequestBytes: number): number {
  return maxRequestBytes - ACTION_BYTES;
}

export interface HandlerParts {
  /** Opened with `BUILD_SETTINGS`. */
  buildPool: Pool;
  search: SearchServer;
  health: Health;
  ownership: Ownership;
  transforms: Transforms;
  embeddings: Embeddings;
  config: { name: string; concurrency: number; maxRequestBytes: number };
}

/** The one handler behind both queues. It never throws: a failure is part of its result. */
export function createJobHandler(parts: HandlerParts): JobHandler {
  const { buildPool, search, health, ownership, transforms, embeddings } = parts;
  const { name, concurrency, maxRequestBytes } = parts.config;
  const store = new Store(buildPool, name);
  const tools = { store, health, search, room: new PageRoom(concurrency) };
  const readers = new Map<string, GenerationReader>();

  async function load(id: string): Promise<GenerationReader> {
    const generation = await readGeneration(store, id);
    // The leader knows whether the generation was dropped or this process is looking at another database.
    if (!generation) throw new Outage('postgres', `Generation ${id} is not in the state schema.`);
    await ownership.require(generation.index);
    const reader = new GenerationReader(buildPool, store, generation, maxDocumentBytes(maxRequestBytes), {
      transforms,
      search,
      vectors: embeddings.of(generation.index, ownership.alias(generation.index)),
    });
    readers.set(id, reader);
    for (const oldest of [...readers.keys()].slice(0, -CACHED_GENERATIONS)) readers.delete(oldest);
    return reader;
  }

  return async (job) => {
    try {
      const known = readers.get(job.generation);
      // It may be from before its transform got a stand-in.
      const isCurrent = known && trackOf(known.generation.plan) === job.track;
      return await new JobRun(tools, isCurrent ? known : await load(job.generation), job).run();
    } catch (error) {
      const failure = failureOf(error, job, health);
      // Nothing is known of the generation yet, so it is not to blame.
      return { written: 0, fanOuts: [], failure: { ...failure, server: failure.server ?? 'postgres' } };
    }
  };
}
