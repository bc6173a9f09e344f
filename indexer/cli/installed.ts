import type { Ownership } from '../continuity/ownership.js';
import { checkDestinations } from '../service/preflight.js';
import type { Runtime } from '../service/runtime.js';
import { upgradeState } from '../setup/setup.js';
import { isCopy, readIdentity } from '../state/installation.js';
import { requireState } from '../state/migrations.js';
import type { Invocation } from './invocation.js';

/** For a command that changes an installation. It goes by the stored prefix, but must not take the original's indexes for a copy's. */
export async function openInstalled(invocation: Invocation): Promise<{ runtime: Runtime; ownership: Ownership }> {
  const runtime = await invocation.runtime();
  await upgradeState(runtime.config, invocation.stop);
  await requireState(runtime.store);
  const installation = await readIdentity(runtime.store);
  if (invocation.settings.given.has('indexPrefix') && isCopy(installation, await runtime.ownership.here()))
    checkDestinations(runtime, { ...installation, eventsInRedis: false });
  return { runtime, ownership: runtime.ownershipUnder(installation.indexPrefix ?? '') };
}
