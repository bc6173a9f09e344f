import type { Pool } from '../postgres/pool.js';
import type { Generation } from '../state/generations.js';
import { queryOf } from '../state/parts.js';
import { strays } from '../verify/comparison.js';
import { Expected } from '../verify/expected.js';
import { leadersMender } from './leaders-mender.js';
import type { Pace } from './pace.js';
import type { RebuildParts } from './parts.js';

const SCANNED_IDS = 5000;

/** Goes through the stored ids, or a slice of them, and removes what the database does not give. It tells of each page. */
export async function* removeStrays(
  parts: RebuildParts,
  generation: Generation,
  { pace, slice }: { pace: Pace; slice?: { id: number; max: number } },
  signal: AbortSignal,
): AsyncGenerator<{ done: number; written: number }> {
  const { search } = parts.ownership;
  const on = (pool: Pool): Expected =>
    new Expected(pool, generation.plan, parts.maxRequestBytes, search.dialect, parts);
  const scout = parts.standbyPool && on(parts.standbyPool);
  const mender = leadersMender(parts, generation, on(parts.buildPool), signal);
  const body = { size: pace.pageSize(SCANNED_IDS), slice, query: queryOf(generation) };
  for await (const { addresses } of search.scanPages(generation.physical, body)) {
    await pace.take(addresses.length);
    const { rewritten, deleted } = await mender.mend(scout ? await strays(scout, addresses) : addresses);
    yield { done: addresses.length, written: rewritten + deleted };
  }
}
