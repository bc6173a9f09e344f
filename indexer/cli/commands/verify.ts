import type { Runtime } from '../../service/runtime.js';
import { Refusal } from '../../search/errors.js';
import { aliasOf, readLive } from '../../state/generations.js';
import { readIndexes, requestRebuild, type IndexRecord } from '../../state/indexes.js';
import { hasLeader } from '../../state/presence.js';
import { askLeader } from '../../state/waits.js';
import { UsageError } from '../../support/errors.js';
import { log } from '../../support/log.js';
import { verifyIndex, type Verdict } from '../../verify/verify-index.js';
import { fileDifferences } from '../../service/file-differences.js';
import type { Action, Invocation } from '../invocation.js';
import { awaitRebuilds, catchUp, directWriter, leadUnlessLed } from '../lead-meanwhile.js';
import { count } from '../../support/format.js';
import { chosen, printJson, printLines } from '../output.js';
import { redCauses, brokenTenants } from '../../state/red.js';
import { addDrift, anyDrift } from '../../state/repairs.js';
import { hasAlias } from '../../search/server.js';
import { openComparison } from '../../verify/comparing.js';
import { withTenants } from '../../state/parts.js';
import { chosenParts } from '../chosen-parts.js';
import { readIndexStatuses } from '../../state/status.js';
import { readTenantNames } from '../../state/tenants.js';
import { listSchemas } from '../../catalog/tenants/schemas.js';
import { openInstalled } from '../installed.js';

const SHOWN_TENANTS = 5;

/** Undefined if there is no index to compare. It starts over if a rebuild replaces the index meanwhile. */
async function verifyLive(
  invocation: Invocation,
  runtime: Runtime,
  name: string,
  repair: boolean,
): Promise<Verdict | undefined> {
  const { store, search, config } = runtime;
  const { tenant, stop } = invocation;
  const generation = await readLive(store, name).then((stored) => stored && withTenants(store, stored));
  // A broken one that is frozen is known to differ, and its SQL may no longer run.
  if (!generation || (generation.frozen && (await readIndexes(store, name))[0]?.problem)) return undefined;
  const replaced = async (): Promise<boolean> => (await readLive(runtime.store, name))?.id !== generation.id;
  const caughtUp = (only = tenant): Promise<void> => catchUp(runtime, stop, [name], only);
  const parts = chosenParts(generation, tenant);
  let verdict: Verdict | undefined;
  try {
    if (hasAlias(await search.findIndex(generation.physical), aliasOf(generation))) {
      // A frozen one takes no documents, and is its successor's to put right.
      const writer = repair && !generation.frozen ? await directWriter(invocation, runtime) : undefined;
      verdict = await verifyIndex(generation, {
        parts,
        open: (part) => openComparison({ ...config, ...runtime }, part, () => caughtUp(part.plan.tenant)),
        withOrphans: generation.tenants && tenant === undefined ? { store, search } : undefined,
        writer,
      });
      if (repair) await search.refresh(generation.physical);
    }
  } catch (error) {
    await caughtUp();
    if (!(await replaced()) && !(error instanceof Refusal && error.status === 404)) throw error;
  }
  const clean = verdict !== undefined && differences(verdict) === 0;
  if (!clean) await caughtUp();
  return !clean && (await replaced()) ? verifyLive(invocation, runtime, name, repair) : verdict;
}

/** Empty if every tenant that was asked for, and is not pending, has been compared. */
async function whyNotAllTenants(
  { store }: Runtime,
  { name, definition }: IndexRecord,
  tenant?: string,
  verdict?: Verdict,
): Promise<string> {
  const unchecked = verdict?.unchecked.slice(0, SHOWN_TENANTS) ?? [];
  if (tenant !== undefined) return unchecked.join(' ');
  const broken = (await readIndexStatuses(store)).indexes.filter((one) => one.name === name).flatMap(brokenTenants);
  // A leader has been waited for, and any schema that it does not know is newer than this command.
  const live = (await hasLeader(store)) ? undefined : await readLive(store, name);
  const known = live && new Set(await readTenantNames(store, live.id));
  const { schemas } = await listSchemas(store.db, definition.schemas?.value ?? [], '');
  const unknown = (schemas ?? []).filter((schema) => known?.has(schema.name) === false).slice(0, SHOWN_TENANTS);
  return [...broken, ...unchecked, ...unknown.map((schema) => `Tenant "${schema.name}" waits for a "run".`)].join(' ');
}

function differences({ missing, stale, extra }: Verdict): number {
  return missing + stale + extra;
}

function describe(verdict: Verdict): string[] {
  const { index, checked, missing, stale, extra, examples, idsOnlyBecause } = verdict;
  return [
    `${index}: ${count(checked)} documents${idsOnlyBecause ? ' (ids only)' : ''}, ` +
      `${count(missing)} missing, ${count(stale)} stale, ${count(extra)} extra`,
    ...(idsOnlyBecause ? [`  content is not compared, as ${idsOnlyBecause}`] : []),
    ...Object.entries(examples).flatMap(([kind, ids]) =>
      ids.length > 0 ? [`  ${kind}, such as: ${ids.join(', ')}`] : [],
    ),
  ];
}

/** Has a leader repair or rebuild the index where rewriting documents was not enough, and tells whether it is right now. */
async function finishRepair(
  invocation: Invocation,
  runtime: Runtime,
  name: string,
  verdict?: Verdict,
): Promise<boolean> {
  const generation = await readLive(runtime.store, name);
  if (verdict && generation && !generation.frozen) {
    if (verdict.unrepaired === verdict.deadLetters) return verdict.unrepaired === 0;
    await addDrift(runtime.store, generation.id, anyDrift('verify --repair'));
    await leadUnlessLed(invocation, runtime);
    await askLeader(runtime.store, { refresh: true, indexes: [name] }, invocation.stop);
  } else {
    log.info(`Index "${name}" cannot be repaired in place, and is rebuilt.`);
    await requestRebuild(runtime.store, name, { reason: 'verify --repair' });
    await awaitRebuilds(invocation, runtime, [name]);
  }
  const after = await verifyLive(invocation, runtime, name, false);
  return after !== undefined && differences(after) === 0;
}

export const action: Action = async (invocation) => {
  const { args, flags, settings, stop } = invocation;
  const { runtime, ownership } = await openInstalled(invocation);
  const records = chosen(await readIndexes(runtime.store), ({ name }) => name, args);
  const isMeant = ({ definition }: IndexRecord): boolean =>
    invocation.tenant === undefined || args.length > 0 || !!definition.schemas;
  const names = records.filter(isMeant).map(({ name }) => name);
  if (names.length < records.length && names.length === 0)
    throw new UsageError('No mapping has "schemas". Leave out --tenant.');
  if (names.length === 0) throw new UsageError('No index has been built yet. Start "aftercommit run" first.');
  if (flags.repair) for (const name of names) await ownership.require(name);
  const warnings = await fileDifferences(runtime.store, settings.mappings);
  for (const warning of warnings) log.warn(warning);
  if (!(await hasLeader(runtime.store)))
    log.info('No "run" is following the database, so recent changes count as differences.');
  await catchUp(runtime, stop, names, invocation.tenant);

  const results = [];
  let [isRed, isRight] = [false, true];
  for (const name of names) {
    if ((await readIndexes(runtime.store, name))[0]?.awaitsTenants) continue;
    const verdict = await verifyLive(invocation, runtime, name, flags.repair === true);
    const equal = verdict !== undefined && differences(verdict) === 0;
    const repaired = !equal && flags.repair === true && (await finishRepair(invocation, runtime, name, verdict));
    const [record] = await readIndexes(runtime.store, name);
    const ofTenants =
      record?.definition.schemas && (await whyNotAllTenants(runtime, record, invocation.tenant, verdict));
    const problem = record?.problem ?? (verdict ? ofTenants || null : 'the index is not built, or was deleted');
    isRed ||= !!ofTenants;
    isRed ||= redCauses(record ? [record] : [], args.length > 0 ? args : undefined).length > 0;
    isRight &&= equal || repaired || (args.length === 0 && !!record?.problem);
    results.push({
      index: name,
      ...verdict,
      unrepaired: undefined,
      deadLetters: undefined,
      unchecked: undefined,
      problem,
      equal,
      repaired,
    });
    if (flags.json) continue;
    printLines(
      ...(verdict ? [...describe(verdict), ...(problem ? [`  broken: ${problem}`] : [])] : [`${name}: ${problem}`]),
    );
    if (!equal && flags.repair) printLines(repaired ? '  repaired' : '  not all repaired: see "aftercommit status"');
  }
  const ok = isRight && !isRed;
  if (flags.json) printJson({ ok, indexes: results, warnings });
  return ok ? 0 : 1;
};
