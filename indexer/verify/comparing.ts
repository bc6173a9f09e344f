import { maxDocumentBytes } from '../documents/job-handler.js';
import type { Embeddings } from '../embed/embeddings.js';
import { codeOf } from '../mapping/plan/shape.js';
import type { Pool } from '../postgres/pool.js';
import type { Destination } from '../search/interfaces.js';
import { aliasOf, type Generation } from '../state/generations.js';
import { UsageError } from '../support/errors.js';
import type { Transforms } from '../transform/transforms.js';
import { Comparison } from './comparison.js';
import { recomputedOf } from './recomputed.js';

export interface Comparing {
  buildPool: Pool;
  standbyPool?: Pool;
  ownership: { search: Destination };
  transforms: Transforms;
  embeddings: Embeddings;
  maxRequestBytes: number;
}

/** For the leader and for commands. `catchUp` is as in `ComparisonParts`. */
export async function openComparison(
  { buildPool: pool, standbyPool, ownership: { search }, transforms, embeddings, maxRequestBytes }: Comparing,
  generation: Generation,
  catchUp: () => Promise<void>,
): Promise<Comparison> {
  const { index, physical, plan } = generation;
  const digest = codeOf(plan);
  const lacking = digest && (await transforms.whyLacking(index, digest));
  if (lacking) throw new UsageError(`Cannot verify "${index}": ${lacking} Use the files that "run" has.`);
  const source = await search.readStoredSource(physical, plan.pipeline);
  const parts = { pool, standbyPool, search, alias: physical, plan, transforms, catchUp };
  const vectors = embeddings.of(index, aliasOf(generation));
  const recomputed = await recomputedOf(pool, generation);
  return new Comparison({ ...parts, vectors, recomputed, maxDocumentBytes: maxDocumentBytes(maxRequestBytes) }, source);
}
