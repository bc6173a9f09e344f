import { readDefinitions } from '../../mapping/read/read-definitions.js';
import { Pool } from '../../postgres/pool.js';
import { checkApplication } from '../../setup/blocked-writes.js';
import { setupScript } from '../../setup/script.js';
import { applySetup, upgradeState } from '../../setup/setup.js';
import { subscriberSql } from '../../setup/state-steps.js';
import { uncappedWalWarning } from '../../setup/server-facts.js';
import { log } from '../../support/log.js';
import { compileMappings, plansOf, allPlansOf } from '../../service/compile-mappings.js';
import type { Action } from '../invocation.js';
import { printLines, printRaw } from '../output.js';

export const action: Action = async (invocation) => {
  const { settings, flags, stop } = invocation;
  const { name } = settings;
  if (flags.printForSubscriber) {
    printRaw(subscriberSql(name));
    return 0;
  }
  const pool = new Pool(invocation.postgres, 1);
  invocation.defer(() => pool.close());
  const definitions = readDefinitions(settings.mappings);
  await checkApplication(pool, name, { cure: !flags.print });
  const subscribersReady = flags.subscribersReady === true;
  if (!flags.print) await upgradeState({ postgres: invocation.postgres, name, subscribersReady }, stop);
  const compiled = await pool.withSession((session) => compileMappings(session, name, definitions));
  plansOf(compiled);
  const plans = allPlansOf(compiled);
  const request = {
    postgres: invocation.postgres,
    name,
    plans,
    fullIdentity: flags.fullIdentity === true,
    fullIdentityFor: typeof flags.fullIdentityFor === 'string' ? flags.fullIdentityFor.split(',') : undefined,
    indexPrefix: settings.indexPrefix ?? '',
    subscribersReady,
    prune: true,
  };
  if (flags.print) printRaw(await setupScript(pool, request));
  else {
    await applySetup(request, stop);
    printLines('Set up. Next: aftercommit run');
  }
  const warning = await uncappedWalWarning(pool);
  if (warning) log.warn(warning);
  return 0;
};
