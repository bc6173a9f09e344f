/** What shows that the log does not go on where the indexes stopped. */

import { literal } from '../postgres/sql.js';
import type { ServerFacts } from '../setup/server-facts.js';
import { slotIsUsable } from '../setup/slot.js';
import { hasSameHistory, isSame } from '../state/holder.js';
import type { Installation } from '../state/installation.js';
import type { Holder } from '../state/stored.js';
import { log } from '../support/log.js';

/** Why the slot must be replaced, if it must. */
export function slotFault(facts: ServerFacts, installation: Installation): string | undefined {
  if (!facts.slot) return 'the replication slot was lost';
  if (!slotIsUsable(facts)) return 'the replication slot was invalidated';
  const known = installation.publication ?? facts.publication?.oid;
  return known === facts.publication?.oid ? undefined : 'the publication or its slot was made anew';
}

/**
 * Why the database may have gone back in time, in which case versions in the index are ahead of it. A copy of a stopped server
 * comes back with the same history, slot and unlogged row. But it has forgotten a later start, which the claims remember.
 */
export function historyFault({ home, here, guardIntact }: Installation, claimedBy: Holder[]): string | undefined {
  if (!home) return undefined;
  if (!hasSameHistory(here, home)) return 'the database was restored, or a standby was promoted';
  if (!guardIntact) return 'the database crashed or was restored';
  const forgotten = claimedBy.some((holder) => holder.startedAt > home.startedAt && !isSame(holder, here));
  return forgotten ? 'the database was restored from a copy' : undefined;
}

/** A former primary that lives on as a standby keeps its slots, and nobody reads ours there. */
export function warnOfFormerPrimary({ home, here }: Installation, slotName: string): void {
  if (home?.systemIdentifier !== here.systemIdentifier || home.timeline === here.timeline) return;
  log.warn(
    `A standby was promoted. If the former primary still runs, the slot ${slotName} there holds WAL and keeps VACUUM ` +
      `from cleaning up. On that server, run: SELECT pg_drop_replication_slot(${literal(slotName)});`,
  );
}
