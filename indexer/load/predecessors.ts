import type { Ownership } from '../continuity/ownership.js';
import { isMarkedOurs, whyNameIsTaken } from '../continuity/standing.js';
import { installationIfAny } from '../state/installation.js';
import type { Store } from '../state/store.js';
import { UsageError } from '../support/errors.js';
import type { Generation } from '../state/generations.js';
import { type FoundIndex, hasAlias } from '../search/server.js';

/** An index whose place a new generation takes. */
export interface Predecessor extends FoundIndex {
  foreign: boolean;
}

/** What answers to the alias now, after the live index. Refuses what is not ours, unless it is to be replaced. */
export async function findPredecessors(
  { ownership, control }: { ownership: Ownership; control: Store },
  index: string,
  { live, replace = false }: { live?: Generation; replace?: boolean },
): Promise<Predecessor[]> {
  const place = await ownership.place(index);
  const installation = await installationIfAny(control);
  const found = await ownership.search.findIndexes(...(live ? [live.physical] : []), place.alias);
  const isLive = ({ name }: FoundIndex): boolean => name === live?.physical;
  const all = found
    .filter((one) => isLive(one) || one.name === place.alias || hasAlias(one, place.alias))
    .map((one) => ({ ...one, foreign: !isLive(one) && !isMarkedOurs(one, place, installation?.id) }))
    .sort((a, b) => Number(isLive(b)) - Number(isLive(a)));
  const foreign = all.find((one) => one.foreign);
  if (foreign && !replace) throw new UsageError(whyNameIsTaken(place, foreign));
  return all;
}
