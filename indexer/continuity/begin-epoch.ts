import { additions, changeAliases, removals } from '../search/admin/aliases.js';
import { epochsOf, LAST_EPOCH, writeAlias, writeAliasesOf } from '../search/epochs.js';
import { SearchOutage } from '../search/errors.js';
import { findIndex, type FoundIndex } from '../search/admin/indexes.js';
import { deletesRememberedMs } from '../search/admin/settings.js';
import { recordEpoch } from '../state/doubts.js';
import { markStale, type Generation } from '../state/generations.js';
import type { RebuildParts } from '../load/parts.js';

/**
 * Lets the index take new writes at once, and shuts out every writer that read the database before. The epoch is raised above
 * what both servers know. If this is cut short, it is done again.
 */
export async function beginEpoch(
  { ownership: { search }, control }: RebuildParts,
  generation: Generation,
): Promise<FoundIndex> {
  const { id, physical, least_epoch: least = 0 } = generation;
  const found = await findIndex(search, physical);
  if (!found) throw new SearchOutage(`${physical} is not there.`);
  const epoch = Math.max(least, 1 + Math.max(generation.epoch ?? 0, ...epochsOf(found)));
  if (epoch > LAST_EPOCH) await markStale(control, id, 'its versions have run out', { frozen: true });
  else {
    const remembersMs = await deletesRememberedMs(search, physical);
    await changeAliases(search, [
      ...removals(physical, writeAliasesOf(found)),
      ...additions(physical, { [writeAlias(physical, epoch)]: {} }),
    ]);
    await recordEpoch(control, id, epoch, remembersMs);
  }
  return found;
}
