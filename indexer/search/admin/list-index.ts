/** The side index that holds the lists of ids of one generation. It is written through an alias, so that no write creates it. */
import type { JsonObject } from '../../mapping/read/definition.js';
import { IndexFault } from '../../support/errors.js';
import type { Sizes } from '../../support/sizes.js';
import { describeError, LISTS_DELETED, Refusal, SearchOutage } from '../errors.js';
import type { SearchClient } from '../transport/client.js';
import { writeEntries, type Change } from '../write/side-entries.js';
import { additions, changeAliases } from './aliases.js';
import { createSideIndex, readEntries, type Stamp } from './side-index.js';

const NOT_FOUND = 'index_not_found_exception';

export function listIndexOf(physical: string): string {
  return `${physical}-ids`;
}

function aliasOf(physical: string): string {
  return `${listIndexOf(physical)}-lists`;
}

export async function createListIndex(search: SearchClient, physical: string): Promise<void> {
  const add = (options: JsonObject): Promise<void> =>
    changeAliases(search, additions(listIndexOf(physical), { [aliasOf(physical)]: options }));
  await createSideIndex(search, listIndexOf(physical));
  // A wildcard search would find it by an alias that is not hidden too.
  await add({ is_hidden: true }).catch((error: unknown) =>
    error instanceof Refusal ? add({}) : Promise.reject(error as Error),
  );
}

/** A list that is lost must not pass for an empty one. */
export async function readLists(
  search: SearchClient,
  physical: string,
  ids: string[],
): Promise<{ entry?: JsonObject; stamp: Stamp }[]> {
  const name = aliasOf(physical);
  const found = await readEntries(
    search,
    ids.map((id) => ({ name, id })),
  );
  const error = found.find((one) => one.error)?.error;
  if (error?.type === NOT_FOUND) throw new IndexFault(LISTS_DELETED);
  if (error) throw new SearchOutage(`Cannot read ${listIndexOf(physical)}: ${describeError(error)}`, { status: 503 });
  return found;
}

/** Gives the ids that another writer was first to change. */
export function writeLists(search: SearchClient, sizes: Sizes, physical: string, changes: Change[]): Promise<string[]> {
  return writeEntries(search, sizes, aliasOf(physical), changes, { isAlias: true }).catch(async (error: unknown) => {
    await readLists(search, physical, ['probe']);
    throw error;
  });
}
