// This folder runs one job: finds its roots, builds their documents and writes them.
import type { Embeddings } from '../embed/embeddings.js';
import { trackOf } from '../mapping/plan/shape.js';
import type { Ownership } from '../continuity/ownership.js';
import type { Pool } from '../postgres/pool.js';
import { readGeneration, type Generation } from '../state/generations.js';
import { Store } from '../state/store.js';
import { Outage } from '../support/errors.js';
import type { Health } from '../support/health.js';
import type { Transforms } from '../transform/transforms.js';
import { GenerationReader } from './generation-reader.js';
import { failureOf } from './job-failure.js';
import { JobRun, type JobTools } from './job-run.js';
import type { Job, JobHandler, JobResult } from './job.js';
import { PageRoom } from './page-room.js';
import type { Destination } from '../search/server.js';
import { scout } from './scout.js';
import { Comparer } from './compare.js';
import { planFor } from '../mapping/plan/tenant-plan.js';

/** Far more than are followed at once; the oldest are forgotten. */
const CACHED_GENERATIONS = 500;
const CACHED_TENANTS = 100;
/** Room in a request for the action lines around its one document. */
const ACTION_BYTES = 2048;

export function maxDocumentBytes(maxRequestBytes: number): number {
  return maxRequestBytes - ACTION_BYTES;
}

export interface HandlerParts {
  /** Opened with `BUILD_SETTINGS`. */
  buildPool: Pool;
  standbyPool?: Pool;
  search: Destination;
  health: Health;
  ownership: Ownership;
  transforms: Transforms;
  embeddings: Embeddings;
  config: { name: string; concurrency: number; maxRequestBytes: number };
}

interface Readers {
  primary: GenerationReader;
  standby?: GenerationReader;
}

interface Loaded {
  generation: Generation;
  comparer: Comparer;
  /** By tenant. */
  readers: Map<string | undefined, Readers>;
}

function remember<Key, Value>(cache: Map<Key, Value>, key: Key, value: Value, most: number): Value {
  cache.set(key, value);
  for (const oldest of [...cache.keys()].slice(0, -most)) cache.delete(oldest);
  return value;
}

async function run(tools: JobTools, { primary, standby }: Readers, job: Job): Promise<JobResult> {
  if (job.standby && !standby)
    tools.health.warn(
      'standby',
      'This worker has no DATABASE_READ_URL, and so reads the primary for loads and repairs.',
    );
  if (!job.standby || !standby) return new JobRun(tools, primary, job).run();
  if (job.standby === 'fills') return new JobRun(tools, standby, job).run();
  const { rest, equal, seen } = await scout(tools, standby, job);
  const result = await new JobRun(tools, primary, rest).run();
  if (result.equal) equal.addAll(result.equal);
  return { ...result, equal: equal.asJob(), seen: [...seen, ...(result.seen ?? [])] };
}

/** The one handler behind both queues. It never throws: a failure is part of its result. */
export function createJobHandler(parts: HandlerParts): JobHandler {
  const { buildPool, standbyPool, search, health, ownership, transforms, embeddings } = parts;
  const { name, concurrency, maxRequestBytes } = parts.config;
  const store = new Store(buildPool, name);
  const tools = { store, health, search, room: new PageRoom(concurrency) };
  const generations = new Map<string, Loaded>();

  async function load(id: string): Promise<Loaded> {
    const generation = await readGeneration(store, id);
    // The leader knows whether the generation was dropped or this process is looking at another database.
    if (!generation) throw new Outage('postgres', `Generation ${id} is not in the state schema.`);
    await ownership.require(generation.index);
    const loaded = { generation, comparer: new Comparer(search, generation), readers: new Map() };
    return remember(generations, id, loaded, CACHED_GENERATIONS);
  }

  function readersOf({ generation: whole, comparer, readers }: Loaded, tenant?: string): Readers {
    const known = readers.get(tenant);
    if (known) return known;
    const generation = tenant === undefined ? whole : { ...whole, plan: planFor(whole.plan, tenant) };
    const vectors = embeddings.of(generation.index, ownership.alias(generation.index));
    const on = (pool: Pool): GenerationReader =>
      new GenerationReader(pool, store, generation, maxDocumentBytes(maxRequestBytes), {
        transforms,
        search,
        vectors,
        comparer,
      });
    return remember(
      readers,
      tenant,
      { primary: on(buildPool), standby: standbyPool && on(standbyPool) },
      CACHED_TENANTS,
    );
  }

  return async (job) => {
    try {
      const known = generations.get(job.generation);
      // It may be from before its transform got a stand-in.
      const isCurrent = known && trackOf(known.generation.plan) === job.track;
      return await run(tools, readersOf(isCurrent ? known : await load(job.generation), job.tenant), job);
    } catch (error) {
      const failure = failureOf(error, job, health);
      // Nothing is known of the generation yet, so it is not to blame.
      return { written: 0, fanOuts: [], failure: { ...failure, server: failure.server ?? 'postgres' } };
    }
  };
}
