import { epochsOf, LAST_EPOCH, writeAlias, writeAliasesOf } from '../search/epochs.js';
import { SearchOutage } from '../search/errors.js';
import { recordEpoch } from '../state/doubts.js';
import { markStale, type Generation } from '../state/generations.js';
import { type FoundIndex, removals, additions } from '../search/server.js';
import { amountOf, MILLISECONDS } from '../support/amounts.js';
import type { Store } from '../state/store.js';
import type { Ownership } from './ownership.js';

/**
 * Lets the index take new writes at once, and shuts out every writer that read the database before. The epoch is raised above
 * what both servers know. If this is cut short, it is done again.
 */
export async function beginEpoch(
  { ownership: { search }, control }: { ownership: Ownership; control: Store },
  generation: Generation,
): Promise<FoundIndex> {
  const { id, physical, leastEpoch: least } = generation;
  const found = await search.findIndex(physical);
  if (!found) throw new SearchOutage(`${physical} is not there.`);
  const epoch = Math.max(least, 1 + Math.max(generation.epoch, ...epochsOf(found)));
  if (epoch > LAST_EPOCH) await markStale(control, id, 'its versions have run out', { frozen: true });
  else {
    const { 'index.gc_deletes': remembers = '60s' } = await search.readSettings(physical);
    await search.changeAliases([
      ...removals(physical, writeAliasesOf(found)),
      ...additions(physical, { [writeAlias(physical, epoch)]: {} }),
    ]);
    await recordEpoch(control, id, epoch, amountOf(String(remembers), MILLISECONDS) || 0);
  }
  return found;
}
