/** Whether a generation's dead letters let it be served. */

import { whyFailing, exactSize, whyNotSwap } from '../documents/letter-rules.js';
import { type LetterCounts, countRejections } from '../state/dead-letters.js';
import type { Generation } from '../state/generations.js';
import { removesFailed, type IndexView } from './index-view.js';
import type { RebuildParts } from './parts.js';
import { findPredecessors } from './predecessors.js';

export async function whyLettersBreak(
  { ownership }: RebuildParts,
  generation: Generation,
  counts: LetterCounts,
): Promise<string | undefined> {
  if (counts.letters === 0) return undefined;
  return whyFailing(counts, await exactSize(ownership.search, generation.physical), {
    removes: removesFailed(generation),
  });
}

/** Only a command's refusal quotes a row, as any other goes to the log and the open routes. */
export async function whySwapIsRefused(
  parts: RebuildParts,
  { record, live }: IndexView,
  building: Generation,
): Promise<string | undefined> {
  const { request } = record;
  const rejections = await countRejections(parts.control, building.id, live);
  if (request?.force || rejections.fresh === 0) return undefined;
  if ((await findPredecessors(parts, record.name, { live, replace: request?.replace })).length === 0) return undefined;
  const example = request ? rejections.example : rejections.plainExample;
  return whyNotSwap(rejections, await exactSize(parts.ownership.search, building.physical), example);
}
