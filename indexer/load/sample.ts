import { randomInt } from 'node:crypto';
import pLimit from 'p-limit';
import { readKeys } from '../postgres/rows.js';
import { lettersAmong } from '../state/dead-letters.js';
import type { Generation } from '../state/generations.js';
import { addDrift, anyDrift } from '../state/repairs.js';
import { chunks, unique } from '../support/collections.js';
import type { RebuildParts } from './parts.js';
import { estimateRows } from './scan.js';
import { sampleKeysSql } from '../mapping/sql/value-key-sql.js';
import { openComparison } from '../verify/comparing.js';
import { followedParts } from '../state/parts.js';
import { mayBeOfATenant } from '../dispatch/each-part.js';

const SAMPLED_ROOTS = 2000;
const SAMPLED_TENANTS = 3;
const PAGE_KEYS = 100;
/** Every wait waits for the sample, so a slow transform gets a smaller one. */
const LONGEST_MS = 5000;
/** Rows of one block are alike, so many more blocks are read than the sample would fill. */
const SPREAD = 20;
/** All indexes are sampled at a start, and their pages must not add up. */
const inTurn = pLimit(2);

/**
 * A transform's digest covers neither packages nor the files that it reads, and those change with a deploy. So each term
 * compares some documents, and has the index repaired if one differs.
 */
export async function compareSample(parts: RebuildParts, generation: Generation, signal: AbortSignal): Promise<void> {
  const isAtRest = ({ plan: { tenant } }: Generation): boolean =>
    tenant === undefined || !generation.tenants?.get(tenant)?.drift;
  const all = followedParts(generation).filter(isAtRest);
  for (let left = SAMPLED_TENANTS; left > 0 && all.length > 0; left--) {
    for (const part of all.splice(randomInt(all.length), 1)) {
      await samplePart(parts, part, signal).catch((error: unknown) => {
        // Its keeper finds out what has become of it.
        if (!generation.tenants || !mayBeOfATenant(error)) throw error;
      });
    }
  }
}

async function samplePart(parts: RebuildParts, generation: Generation, signal: AbortSignal): Promise<void> {
  const { pool, control, following } = parts;
  const { id, plan } = generation;
  const percent = Math.min(100, (100 * SPREAD * SAMPLED_ROOTS) / Math.max(1, await estimateRows(pool, generation)));
  const text = sampleKeysSql(plan, percent, SAMPLED_ROOTS);
  const comparison = await openComparison({ ...parts, standbyPool: undefined }, generation, () =>
    following.written(signal),
  );
  await following.written(signal);
  const deadline = performance.now() + LONGEST_MS;
  for (const keys of chunks(await readKeys(pool, { text }, []), PAGE_KEYS)) {
    const ids = unique((await inTurn(() => comparison.among(keys))).map((difference) => difference.id));
    if (ids.length > 0 && (await lettersAmong(control, id, ids)).length < ids.length)
      return addDrift(control, id, anyDrift('its transform no longer gives what the index holds'));
    if (signal.aborted || performance.now() > deadline) return;
  }
}
