import { describeError, SearchOutage } from '../search/errors.js';
import type { Aliases, Stamp, SearchServer } from '../search/server.js';
import type { Holder } from '../state/holder.js';

/** A physical index that we may drop. It is recorded before it is created, and as `served` before its swap. */
export interface RecordedIndex {
  name: string;
  served: boolean;
}

/** Who owns an alias, and what they have done or are about to do under it. A copy of the database does not copy this. */
export interface Claim {
  installation: string;
  holder: Holder;
  indexes: RecordedIndex[];
  /** The further aliases that were added for the mapping. */
  aliases: Aliases;
  /** Raised after writes. If the database knows a higher one, the search server has gone back in time. */
  beat: number;
}

export interface StoredClaim extends Claim {
  stamp: Stamp;
}

const CLAIM_ID = 'claim';

/** Within `ALIAS-*`, and so within the documented role. */
export function claimIndex(alias: string): string {
  return `${alias}-aftercommit-claim`;
}

/** For each alias its claim, or why that cannot be read. */
export async function readClaims(
  search: SearchServer,
  aliases: string[],
): Promise<(StoredClaim | SearchOutage | undefined)[]> {
  const names = aliases.map(claimIndex);
  const entries = await search.readEntries(names.map((name) => ({ name, id: CLAIM_ID })));
  return entries.map(({ entry, stamp, error: failure }, at) => {
    if (entry?.holder && entry.indexes && entry.aliases) return { ...(entry as unknown as Claim), stamp };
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
export async function writeClaim(
  search: SearchServer,
  alias: string,
  claim: Claim,
  read?: StoredClaim,
): Promise<boolean> {
  const name = claimIndex(alias);
  if (!read) await search.createSideIndex(name);
  const { installation, holder, indexes, aliases, beat } = claim;
  return search.writeEntry(name, {
    id: CLAIM_ID,
    entry: { installation, holder, indexes, aliases, beat },
    stamp: read?.stamp,
  });
}
