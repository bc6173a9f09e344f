import { sameDefinition } from '../../mapping/read/definition.js';
import { readDefinitions } from '../../mapping/read/read-definitions.js';
import { checkApplication } from '../../setup/blocked-writes.js';
import { applySetup, requireSetup, upgradeState } from '../../setup/setup.js';
import { storeDefinitions } from '../../state/indexes.js';
import { installationIfAny, readInstallation, recordDestinations } from '../../state/installation.js';
import { hasLeader, leaderSetsUp } from '../../state/presence.js';
import { whyBroken } from '../../state/red.js';
import { readIndexStatuses } from '../../state/status.js';
import { Failure, UsageError } from '../../support/errors.js';
import {
  loadMappings,
  plansOf,
  type Compiled,
  allPlansOf,
  exampleOf,
  requireExample,
} from '../../service/compile-mappings.js';
import type { Action } from '../invocation.js';
import { awaitRebuilds, requireSomeLeader } from '../lead-meanwhile.js';
import { listFieldChanges } from '../list-field-changes.js';
import { count } from '../../support/format.js';
import { chosen, printLines } from '../output.js';
import { checkRedis, giveCopyOwnStart, startChecks } from '../../service/preflight.js';
import { IN_PLACE } from '../../load/in-place.js';
import type { Runtime } from '../../service/runtime.js';
import { tryDocuments } from '../../service/trials/real-documents.js';

function rateOf(flag: string | boolean | undefined): number | undefined {
  if (flag === undefined) return undefined;
  if (/^\d*\.?\d+$/.test(String(flag)) && Number(flag) > 0) return Number(flag);
  throw new UsageError('--rate must be a number of documents a second, above 0.');
}

/** What is changed in place cannot be taken back by keeping the old index. */
async function tryFirstDocuments(runtime: Runtime, compiled: Compiled[]): Promise<void> {
  for (const one of compiled) {
    const plan = exampleOf(one);
    const { problem } = plan ? await tryDocuments(runtime, one, plan) : {};
    if (problem) throw new Failure(`${problem}\nNothing was changed. Correct the mapping or the rows, or add --force.`);
  }
}

export const action: Action = async (invocation) => {
  const { settings, args, flags, stop } = invocation;
  const [inPlace, replace, force] = [!!flags.inPlace, !!flags.replace, !!flags.force];
  const request = { reason: inPlace ? IN_PLACE : 'reindex', rate: rateOf(flags.rate), replace, force, inPlace };
  if (inPlace && replace) throw new UsageError('--replace needs a new index. Leave out --in-place.');
  const definitions = chosen(readDefinitions(settings.mappings), ({ index }) => index, args);
  const names = definitions.map(({ index }) => index);
  const runtime = await invocation.runtime();
  const { config, pool, store, ownership } = runtime;
  await checkApplication(pool, config.name, { cure: flags.setup === true });
  await upgradeState(config, stop);
  if (flags.setup) await giveCopyOwnStart(runtime, stop);
  const compiled = await loadMappings(runtime, definitions);
  const setup = { ...config, plans: plansOf(compiled) };
  for (const one of compiled) if (!one.plan) requireExample(one);
  const before = await installationIfAny(store);
  // Also without --replace, where the refusal that follows makes it a trial.
  for (const plan of setup.plans) await listFieldChanges(runtime, plan);
  const led = before !== undefined && (await hasLeader(store));
  const kept = before && { ...before, eventsInRedis: false };
  const checks = startChecks(runtime, { compiled, installation: kept, replace, ends: true });
  // The other checks are of what only a leader needs.
  for (const { about, make } of checks) if (!led || about === 'destinations' || about === 'index') await make();
  if (inPlace && !force) await tryFirstDocuments(runtime, compiled);
  if (flags.setup)
    await applySetup({ ...setup, plans: [...allPlansOf(compiled), ...compiled.flatMap(({ own }) => own ?? [])] }, stop);
  else if (!(await leaderSetsUp(store))) await requireSetup(pool, setup);
  await requireSomeLeader(runtime);
  const installation = await readInstallation(store);
  const startsStream = config.redis !== undefined && definitions.some(({ events }) => events);
  if (startsStream) await checkRedis(runtime, installation);
  await recordDestinations(store, config.indexPrefix, installation.eventsInRedis || (startsStream && !led));
  // The checks above found each name free, ours, abandoned or to be replaced.
  for (const name of names) if ((await ownership.standing(name)).kind === 'foreign') await ownership.take(name);
  await storeDefinitions(store, definitions, { request, pinned: true });

  const records = await awaitRebuilds(invocation, runtime, names).catch((error: unknown) => {
    throw stop.aborted
      ? new Failure('Interrupted. The rebuild goes on under any "run", or with the next "reindex".')
      : error;
  });
  const { indexes } = await readIndexStatuses(store);
  const failures = definitions.flatMap((definition) => {
    const record = records.find(({ name }) => name === definition.index);
    // A refusal has taken the definition back.
    const overtaken = !record || (!record.refusal && !sameDefinition(record.definition, definition));
    const failure = overtaken
      ? 'a "run" with other mapping files started meanwhile.'
      : (record.refusal ?? record.problem);
    const isSwapped = record && !overtaken && !record.request && !record.refusal;
    if (failure) return isSwapped ? whyBroken(record) : [`Index "${definition.index}" was not rebuilt: ${failure}`];
    const { alias, live, deadLetters = 0 } = indexes.find(({ name }) => name === definition.index) ?? {};
    printLines(`${alias} -> ${live?.index}${deadLetters > 0 ? ` (${count(deadLetters)} dead letters)` : ''}`);
    return [];
  });
  if (failures.length === 0) return 0;
  throw new Failure(failures.join('\n'));
};
