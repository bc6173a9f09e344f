import type { SearchClient } from '../search/transport/client.js';
import { describeError, Refusal, SearchOutage } from '../search/errors.js';
import type { Aliases } from '../search/admin/indexes.js';
import { createSideIndex, documentOf, ENTRY_QUERY, entryOf, type Got } from '../search/admin/side-index.js';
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
  /** Where the server has it, for compare-and-set. */
  stamp: { if_seq_no: number; if_primary_term: number };
}

const CLAIM_ID = 'claim';

/** Within `ALIAS-*`, and so within the documented role. */
export function claimIndex(alias: string): string {
  return `${alias}-aftercommit-claim`;
}

/** For each alias its claim, or why that cannot be read. */
export async function readClaims(
  search: SearchClient,
  aliases: string[],
): Promise<(StoredClaim | SearchOutage | undefined)[]> {
  const names = aliases.map(claimIndex);
  if (!names[0]) return [];
  const body = { docs: names.map((name) => ({ _index: name, _id: CLAIM_ID })) };
  const { docs } = await search.json<{ docs: Got[] }>({
    method: 'POST',
    path: [names[0], '_mget'],
    query: ENTRY_QUERY,
    body,
  });
  return docs.map((got, at) => {
    const { found, _seq_no: sequence, _primary_term: term } = got;
    const claim = entryOf<Claim>(got);
    const isWhole = claim.holder && claim.indexes && claim.aliases;
    if (isWhole) return { ...(claim as Claim), stamp: { if_seq_no: sequence, if_primary_term: term } };
    const error = found ? { reason: 'a template has left out a part of it' } : got.error;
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
  search: SearchClient,
  alias: string,
  claim: Claim,
  read?: StoredClaim,
): Promise<boolean> {
  const name = claimIndex(alias);
  if (!read) await createSideIndex(search, name);
  const { installation, holder, indexes, aliases, beat } = claim;
  const body = documentOf({ installation, holder, indexes, aliases, beat });
  const query = { ...(read?.stamp ?? { op_type: 'create' }), timeout: '5s' };
  try {
    await search.json({ method: 'PUT', path: [name, '_doc', CLAIM_ID], query, body });
    return true;
  } catch (error) {
    if (error instanceof Refusal && error.type === 'version_conflict_engine_exception') return false;
    throw error;
  }
}
