import type { MappingFiles } from '../leader/mapping-files.js';
import type { Runtime } from './runtime.js';
import type { Plan } from '../mapping/plan/plan.js';
import { checkApplication } from '../setup/blocked-writes.js';
import { applySetup, refuse, requireSetup, upgradeState } from '../setup/setup.js';
import { isSame } from '../state/holder.js';
import { readIndexes } from '../state/indexes.js';
import { installationIfAny, readInstallation, recordHome } from '../state/installation.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { loadMappings, plansOf, type Compiled } from './compile-mappings.js';
import { checkRedis, giveCopyOwnStart, isDown, startChecks, unlessDown, type Check } from './preflight.js';

export interface RunOptions {
  stop: AbortSignal;
  setup?: boolean;
  fullIdentity?: boolean;
  /** It also waits for a person to correct a credential, a mapping or the set-up. */
  patient?: boolean;
  once?: boolean;
  eventStream?: boolean;
}

/** An index that is `excused` is left to the leader, which reports it as broken and goes on with the others. */
async function passChecks(checks: Check[], skipped: Check['about'][], excused: Compiled[]): Promise<string[]> {
  const problems: string[] = [];
  for (const { about, of, make } of checks) {
    try {
      if (!skipped.includes(about)) await make();
    } catch (error) {
      if (isDown(error) && error.server !== 'postgres') skipped.push(about);
      else if (error instanceof UsageError && of && excused.includes(of)) problems.push(error.message);
      else throw error;
    }
  }
  return problems;
}

async function setUp(
  { setup, fullIdentity, stop }: RunOptions,
  { config, pool }: Runtime,
  compiled: Compiled[],
  excused: Compiled[],
): Promise<void> {
  const request = (plans: Plan[]) => ({ ...config, plans, fullIdentity, leaderFollows: true });
  const required = plansOf(compiled.filter((one) => !excused.includes(one)));
  if (!setup) return requireSetup(pool, request(required));
  const all = compiled.flatMap(({ plan }) => plan ?? []);
  await applySetup(request(all), stop).catch((error: unknown) => {
    if (!(error instanceof UsageError) || all.length === required.length) throw error;
    return applySetup(request(required), stop);
  });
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

/** What `run` checks and stores before it campaigns. */
export async function startRun(options: RunOptions, runtime: Runtime, files: MappingFiles): Promise<Compiled[]> {
  const { stop, setup, patient, once = false, eventStream = true } = options;
  const { config, pool, store } = runtime;
  const { definitions } = files;
  await checkApplication(pool, config.name, { cure: true });
  await upgradeState(config, stop);
  if (setup) await giveCopyOwnStart(runtime, stop);
  const before = await installationIfAny(store);
  const superseded = before !== undefined && (await files.areSuperseded(store));
  if (superseded)
    log.warn('A newer start has replaced these mapping files. Its files count for as long as a "run" has them.');

  const compiled = await loadMappings(runtime, definitions);
  for (const warning of compiled.flatMap(({ warnings }) => warnings)) log.warn(warning);
  // A mapping that worked before, and that DDL has broken since, must not keep the others from starting.
  const excused = compiled.filter(({ established }) => established || superseded || patient);
  plansOf(compiled.filter((one) => !excused.includes(one)));

  const hasEvents = files.haveEvents(before ? await readIndexes(store) : []);
  const keepsStream = superseded || (hasEvents && eventStream);
  const installation = before && { ...before, eventsInRedis: before.eventsInRedis && keepsStream };
  const checks = startChecks(runtime, { compiled, installation, ends: once });
  const problems = await passChecks(checks, superseded ? ['index', 'provider'] : patient ? ['provider'] : [], excused);
  if (problems.length === compiled.length) refuse(problems);
  await setUp(options, runtime, superseded ? [] : compiled, excused);
  if (hasEvents) await unlessDown(checkRedis(runtime, await readInstallation(store)));
  await unlessDown(registerAddress(runtime, compiled));
  if (!superseded) await files.store(store, { atStart: true, pinned: once });
  return compiled;
}
