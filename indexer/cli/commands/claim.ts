import { isRelated, isSame } from '../../state/holder.js';
import { readIndexes } from '../../state/indexes.js';
import { readInstallation } from '../../state/installation.js';
import { UsageError } from '../../support/errors.js';
import type { Action } from '../invocation.js';
import { printLines } from '../output.js';
import { checkDestinations } from '../../service/preflight.js';
import { openInstalled } from '../installed.js';

export const action: Action = async (invocation) => {
  const { runtime } = await openInstalled(invocation);
  const { store, ownership } = runtime;
  const installation = await readInstallation(store);
  checkDestinations(runtime, { ...installation, eventsInRedis: false });
  const { home } = installation;
  const here = await ownership.here();
  const names = (await readIndexes(store)).map(({ name }) => name);
  for (const name of names) {
    const standing = await ownership.standing(name);
    if (standing.kind !== 'foreign') continue;
    // If the holder has changed since this data was last led, the index has writes that this database never saw.
    const holder = standing.claim?.holder ?? home;
    if (home && holder && isSame(holder, home) && isRelated(here, home)) continue;
    throw new UsageError(
      `More than the address has changed since this database fed "${ownership.alias(name)}". To take the indexes over ` +
        'with a rebuild, run "aftercommit reindex --replace".',
    );
  }
  // An inherited claim is left to the leader, to whom it may show a restore.
  for (const name of names) if ((await ownership.standing(name)).kind !== 'inherited') await ownership.take(name);
  printLines(`This database now owns ${names.map((name) => ownership.alias(name)).join(', ')}. Next: aftercommit run`);
  return 0;
};
