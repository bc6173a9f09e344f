import type { Standing } from './standing.js';
import { SearchOutage } from '../search/errors.js';
import { readIndexNames } from '../state/indexes.js';
import { FORGET_ORIGINAL_SQL, isCopy, readIdentity } from '../state/installation.js';
import type { Store } from '../state/store.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import type { Holder } from '../state/stored.js';
import type { Ownership } from './ownership.js';

/**
 * A database that owns none of its indexes does not read the log, so that one whose address has only changed can go on
 * from its slot. Gives the holders that its own indexes name.
 */
export async function requireRightToLead(ownership: Ownership, control: Store): Promise<Holder[]> {
  const all: Standing[] = [];
  const errors: unknown[] = [];
  const facts = ownership.facts();
  for (const name of await readIndexNames(control)) {
    await ownership.standing(name, facts).then(
      (standing) => all.push(standing),
      (error: unknown) => errors.push(error),
    );
    // A server that is down would keep each of them waiting in turn.
    if (errors.some((error) => error instanceof SearchOutage && error.status === undefined)) break;
  }

  const here = await ownership.here();
  const copy = isCopy(await readIdentity(control), here);
  const isOurs = (standing: Standing): boolean =>
    standing.kind === 'vacant' ? standing.built || !copy : standing.kind !== 'foreign';

  if (!all.some(isOurs)) {
    const foreign = all.find((standing) => standing.kind === 'foreign');
    if (errors.length > 0) throw errors[0];
    if (foreign) throw new UsageError(foreign.reason);
    if (copy) {
      log.info('This database is a copy, and the search server has none of its indexes. It starts afresh.');
      await control.query(FORGET_ORIGINAL_SQL);
    }
  }

  return all.filter(isOurs).flatMap(({ claim }) => claim?.holder ?? []);
}
