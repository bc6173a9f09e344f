import * as v from 'valibot';
import { describeError, SearchOutage } from '../search/errors.js';
import type { Stamp, SideStore, Witness } from '../search/server.js';
import { HOLDER } from '../state/stored.js';
import { aliasOf } from '../state/generations.js';

/** Who owns an alias, and what they have done or are about to do under it. A copy of the database does not copy this. */
const CLAIM = v.object({
  installation: v.string(),
  holder: HOLDER,
  /** The physical indexes that we may drop. Each is recorded before it is created, and as `served` before its swap. */
  indexes: v.array(v.object({ name: v.string(), served: v.boolean() })),
  /** The further aliases that were added for the mapping. */
  aliases: v.record(v.string(), v.record(v.string(), v.unknown())),
  /** Raised after writes. If the database knows a higher one, the search server has gone back in time. */
  beat: v.number(),
});
export type Claim = v.InferOutput<typeof CLAIM>;
export type RecordedIndex = Claim['indexes'][number];

export interface StoredClaim extends Claim {
  stamp: Stamp;
}

const CLAIM_ID = 'claim';

/** Within `ALIAS-*`, and so within the documented role. */
export function claimIndex(alias: string): string {
  return `${alias}-aftercommit-claim`;
}

/** Shows that the node which answers has the writes before that beat of a generation. */
export function beatWitness(physical: string, beat: number): Witness {
  const name = claimIndex(aliasOf({ physical }));
  return { name, id: CLAIM_ID, isCurrent: (claim) => Number(claim?.beat) >= beat };
}

/** For each alias its claim, or why that cannot be read. */
export async function readClaims(
  search: SideStore,
  aliases: string[],
): Promise<(StoredClaim | SearchOutage | undefined)[]> {
  const names = aliases.map(claimIndex);
  const entries = await search.readEntries(names.map((name) => ({ name, id: CLAIM_ID })));
  return entries.map(({ entry, stamp, error: failure }, at) => {
    if (v.is(CLAIM, entry)) return { ...entry, stamp };
    const error = entry ? { reason: 'a template has left out a part of it' } : failure;
    if (!error || error.type === 'index_not_found_exception') return undefined;
    const denied = error.type === 'security_exception';
    const fix = denied ? 'Grant "manage", "read" and "write" on it.' : 'If it is lost, delete it: it is made again.';
    return new SearchOutage(`Cannot read ${names[at]}: ${describeError(error)}. ${fix}`, {
      status: denied ? 403 : 503,
    });
  });
}

/** Replaces the claim that was read, and tells whether that was still the current one. */
export async function writeClaim(search: SideStore, alias: string, claim: Claim, read?: StoredClaim): Promise<boolean> {
  const name = claimIndex(alias);
  if (!read) await search.createSideIndex(name);

  return search.writeEntry(name, {
    id: CLAIM_ID,
    entry: v.parse(CLAIM, claim),
    stamp: read?.stamp,
  });
}
