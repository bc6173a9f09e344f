import type { MappingFiles } from '../leader/mapping-files.js';
import type { Runtime } from './runtime.js';
import type { Plan } from '../mapping/plan/plan.js';
import { checkApplication } from '../setup/blocked-writes.js';
import { applySetup, requireSetup, upgradeState } from '../setup/setup.js';
import { isSame } from '../state/holder.js';
import { readIndexes } from '../state/indexes.js';
import { installationIfAny, readInstallation, recordHome } from '../state/installation.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { loadMappings, plansOf, type Compiled } from './compile-mappings.js';
import type { Invocation } from '../cli/invocation.js';
import {
  checkDestinations,
  checkIndex,
  checkProvider,
  checkRedis,
  checkReplication,
  giveCopyOwnStart,
  unlessDown,
} from './preflight.js';

/** What `run` checks and stores before it campaigns. */

async function problemOf(check: Promise<void>): Promise<string | undefined> {
  try {
    await check;
    return undefined;
  } catch (error) {
    if (error instanceof UsageError) return error.message;
    throw error;
  }
}

/** An index that is `excused` is left to the leader, which reports it as broken and goes on with the others. */
async function checkIndexes(runtime: Runtime, compiled: Compiled[], excused: Compiled[]): Promise<void> {
  const problems: string[] = [];
  for (const one of compiled) {
    const problem = await problemOf(checkIndex(runtime, one));
    if (problem === undefined) continue;
    if (!excused.includes(one)) throw new UsageError(problem);
    problems.push(problem);
  }
  if (problems.length === compiled.length) throw new UsageError(problems.join('\n'));
}

async function setUp(
  { flags, stop }: Invocation,
  { config, pool }: Runtime,
  compiled: Compiled[],
  excused: Compiled[],
): Promise<void> {
  const request = (plans: Plan[]) => ({
    ...config,
    plans,
    fullIdentity: flags.fullIdentity === true,
    leaderFollows: true,
  });
  const required = plansOf(compiled.filter((one) => !excused.includes(one)));
  if (!flags.setup) return requireSetup(pool, request(required));
  const all = compiled.flatMap(({ plan }) => plan ?? []);
  const problem = await problemOf(applySetup(request(all), stop));
  if (problem === undefined) return;
  if (all.length === required.length) throw new UsageError(problem);
  await applySetup(request(required), stop);
}

/** Makes this process's spelling of the address known, so that it may lead after a failover. */
async function registerAddress({ ownership, store }: Runtime, compiled: Compiled[]): Promise<void> {
  const installation = await readInstallation(store);
  const here = await ownership.here();
  if (installation.home && isSame(here, installation.home)) await recordHome(store, installation, here);
  for (const { index } of compiled.map(({ definition }) => definition)) {
    const standing = await ownership.standing(index);
    if (standing.kind === 'held') await ownership.update(index);
    else if (standing.kind === 'foreign' && (await ownership.isAbandoned(index, standing))) await ownership.take(index);
  }
}

export async function startRun(invocation: Invocation, runtime: Runtime, files: MappingFiles): Promise<Compiled[]> {
  const { flags, stop } = invocation;
  const { config, pool, store } = runtime;
  const { definitions } = files;
  await checkApplication(pool, config.name, { cure: true });
  await upgradeState(config, stop);
  if (flags.setup) await giveCopyOwnStart(runtime, stop);
  const before = await installationIfAny(store);
  const superseded = before !== undefined && (await files.areSuperseded(store));
  if (superseded)
    log.warn('A newer start has replaced these mapping files. Its files count for as long as a "run" has them.');

  const compiled = await loadMappings(runtime, definitions);
  for (const warning of compiled.flatMap(({ warnings }) => warnings)) log.warn(warning);
  // A mapping that worked before, and that DDL has broken since, must not keep the others from starting.
  const excused = compiled.filter(({ established }) => established || superseded || flags.patient);
  plansOf(compiled.filter((one) => !excused.includes(one)));

  // An index whose file is missing is still followed, and still gives its events.
  const stored = before ? await readIndexes(store) : [];
  const withoutFile = stored.filter(({ name }) => !definitions.some(({ index }) => index === name));
  const hasEvents = [...definitions, ...withoutFile.map(({ definition }) => definition)].some(({ events }) => events);
  const keepsStream = superseded || (hasEvents && flags.eventStream !== false);
  checkDestinations(runtime, before && { ...before, eventsInRedis: before.eventsInRedis && keepsStream });
  const indexChecks = superseded ? Promise.resolve() : checkIndexes(runtime, compiled, excused);
  await Promise.all([checkReplication(runtime), unlessDown(indexChecks), unlessDown(checkRedis(runtime))]);
  if (!flags.patient && !superseded) await unlessDown(checkProvider(runtime, compiled, { ends: flags.once === true }));
  await setUp(invocation, runtime, superseded ? [] : compiled, excused);
  if (hasEvents) await unlessDown(checkRedis(runtime, await readInstallation(store)));
  await unlessDown(registerAddress(runtime, compiled));
  if (!superseded) await files.store(store, { atStart: true, pinned: flags.once === true });
  return compiled;
}
