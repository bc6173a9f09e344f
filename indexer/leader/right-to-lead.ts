import type { Standing } from '../continuity/standing.js';
import { SearchOutage } from '../search/errors.js';
import { readIndexes } from '../state/indexes.js';
import { FORGET_ORIGINAL_SQL, isCopy, readInstallation, recordHome } from '../state/installation.js';
import type { Store } from '../state/store.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import type { Resources } from './resources.js';

/**
 * A database that owns none of its indexes does not read the log, so that one whose address has only changed can go on
 * from its slot. Gives the indexes that are known to be ours.
 */
export async function requireRightToLead({ ownership }: Resources, control: Store): Promise<string[]> {
  const standings = new Map<string, Standing>();
  const errors: unknown[] = [];
  for (const { name } of await readIndexes(control)) {
    await ownership.standing(name).then(
      (standing) => standings.set(name, standing),
      (error: unknown) => errors.push(error),
    );
    // A server that is down would keep each of them waiting in turn.
    if (errors.some((error) => error instanceof SearchOutage && error.status === undefined)) break;
  }
  const all = [...standings.values()];
  const here = await ownership.here();
  const copy = isCopy(await readInstallation(control), here);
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
  await recordHome(control, await readInstallation(control), here);
  return [...standings].filter(([, standing]) => isOurs(standing)).map(([name]) => name);
}
