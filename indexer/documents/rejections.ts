import type { Rejection } from '../search/errors.js';
import type { Destination } from '../search/server.js';
import { countLettersOf, NO_LETTERS, recordLetters, recordRemovals, type NewLetter } from '../state/dead-letters.js';
import { readGeneration, type Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { deleteDocuments } from './deletes.js';
import { exactSize, removalStops } from './letter-rules.js';
import type { Target } from './targets.js';
import type { Moment } from './versions.js';

interface Tools {
  store: Store;
  search: Destination;
}

export interface Rejected extends Rejection {
  target: Target;
}

export function letterFor({ id, key, routings }: Target, rest: Omit<NewLetter, 'id' | 'key' | 'routings'>): NewLetter {
  return { id, key, routings: [...routings], ...rest };
}

async function servedAmong({ search }: Tools, { physical }: Generation, targets: Target[]): Promise<Set<string>> {
  const addresses = targets.flatMap(({ id, routings }) => routings.map((routing) => ({ id, routing })));
  const stored = await search.getDocuments(physical, addresses, { withoutSource: true });
  return new Set(addresses.filter((_, at) => stored[at]).map(({ id }) => id));
}

/** The letters are stored first, so that jobs which run side by side count each other's. */
async function mustStay({ store, search }: Tools, { id, physical }: Generation): Promise<boolean> {
  const counts = (await countLettersOf(store, id)).get(id) ?? NO_LETTERS;
  return removalStops(counts, 0) && removalStops(counts, await exactSize(search, physical));
}

/**
 * Stores dead letters, and then takes their earlier documents out of the index, which are known to be wrong. Gives the
 * ids of which the index has a higher version than `moment`, and that are to be built again.
 */
export async function settleRejections(
  tools: Tools,
  known: Generation,
  moment: Moment,
  rejected: Rejected[],
): Promise<string[]> {
  const { store } = tools;
  // Its phase and its `onError` may have changed since its reader was made.
  const generation = (await readGeneration(store, known.id)) ?? known;
  const isLive = generation.phase === 'live';
  const targets = rejected.map(({ target }) => target);
  const served = isLive ? await servedAmong(tools, generation, targets) : new Set<string>();
  const letters = rejected.map(({ target, reason, cause, failsAlone }) =>
    letterFor(target, { reason, cause, failsAlone, document: served.has(target.id) ? 'served' : 'absent' }),
  );
  await recordLetters(store, known, letters, moment.snapshot.version);
  if (isLive && generation.definition.onError === 'keep') return [];

  const stay = served.size > 0 && (await mustStay(tools, generation));
  // One that is not there is deleted too, as an older write of it may be on its way.
  const leaving = targets.filter(({ id }) => !stay || !served.has(id));
  const ids = leaving.map(({ id }) => id);
  const { deleted, superseded } = await deleteDocuments(tools, generation, moment, leaving, ids);
  if (served.size > 0 && !stay) await recordRemovals(store, generation.id, deleted);
  return superseded;
}
