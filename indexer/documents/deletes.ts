import { type Destination, BulkLines, type Delivery } from '../search/server.js';
import type { Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import type { Outage } from '../support/errors.js';
import { highest, inEpoch, overtake, type Moment } from './versions.js';

/** An id, and where its copies may lie. */
export interface Copies {
  id: string;
  routings: readonly string[];
}

export interface Deletion {
  version: string;
  deleted: string[];
  /** The index has a higher version of these. A later moment will pass it, so they are to be looked at again. */
  superseded: string[];
}

/**
 * Deletes documents that were seen to be wrong. The `moment` must be from before that look, so that a document which has
 * become right since has a higher version. An id that is in neither list was refused.
 */
export async function deleteDocuments(
  { store, search }: { store: Store; search: Destination },
  { id: generation, physical }: Generation,
  { epoch, version }: Moment,
  documents: Copies[],
  blamed?: string[],
): Promise<Deletion> {
  const lines = new BulkLines();
  const writes = documents.map(({ id, routings }) => ({
    id,
    deletes: routings.map((routing) => lines.delete(id, routing, version)),
  }));
  const deleted: string[] = [];
  const conflicts = new Map<string, bigint>();
  let outage: Outage | undefined;
  const report: Delivery['report'] = ({ id }, outcome) => {
    if (outcome.result === 'postponed') outage = outcome.outage;
    else if (outcome.result === 'superseded') conflicts.set(id, outcome.storedVersion);
    else if (outcome.result === 'deleted') deleted.push(id);
  };
  await inEpoch(store, generation, epoch, search.write({ physical, epoch, lines, blamed, report }, writes));
  if (outage) throw outage;
  if (conflicts.size > 0) await overtake(store, generation, highest(conflicts.values()));
  return { version, deleted, superseded: [...conflicts.keys()] };
}
