import { Campaign } from '../leader/campaign.js';
import { whyMayNotLead } from '../leader/destinations.js';
import type { Runtime } from '../service/runtime.js';
import { readIndexes, type IndexRecord } from '../state/indexes.js';
import { readInstallation, readWarnings } from '../state/installation.js';
import { hasLeader } from '../state/presence.js';
import { driftsOf, readGenerations, type Generation } from '../state/generations.js';
import { UsageError } from '../support/errors.js';
import { retryOutages } from '../support/retry.js';
import { childController, endsWithin, sleep } from '../support/time.js';
import type { Invocation } from './invocation.js';
import { showProgress } from './progress-display.js';
import { DirectWriter } from '../documents/run-directly.js';
import { Store } from '../state/store.js';
import { askLeader } from '../state/waits.js';
import { ignoredAs } from '../support/bugs.js';
import { log } from '../support/log.js';

const POLL_MS = 100;
const LEADER_CHECK_MS = 2000;

/** Runs a campaign until the command ends. */
export function startCampaign(invocation: Invocation, campaign: Campaign): Campaign {
  const done = new AbortController();
  const running = campaign.run(done.signal);
  invocation.defer(() => {
    done.abort();
    return running;
  });
  return campaign;
}

/** Refuses a command that needs a leader, finds none, and may not be one. */
export async function requireSomeLeader({ config, store }: Runtime): Promise<boolean> {
  const refusal = whyMayNotLead(config, await readInstallation(store));
  if (refusal && !(await hasLeader(store))) throw new UsageError(refusal);
  return refusal === undefined;
}

export async function leadUnlessLed(invocation: Invocation, runtime: Runtime): Promise<void> {
  if (await requireSomeLeader(runtime)) startCampaign(invocation, new Campaign(runtime, { forCommand: true }));
}

/** Waits for these indexes. With no leader there is nothing to wait for. */
export async function catchUp(
  { store }: Runtime,
  stop: AbortSignal,
  indexes: string[],
  tenant?: string,
): Promise<void> {
  if (!(await hasLeader(store))) return;
  const asking = childController(stop);
  const answer = askLeader(
    store,
    { refresh: false, indexes, tenants: tenant === undefined ? null : [tenant] },
    asking.signal,
  );
  try {
    while (!(await endsWithin(LEADER_CHECK_MS, answer))) if (!(await hasLeader(store))) return;
    await answer;
  } finally {
    asking.abort();
  }
}

export async function directWriter(invocation: Invocation, runtime: Runtime): Promise<DirectWriter> {
  return new DirectWriter(new Store(await invocation.session(), runtime.config.name), await runtime.jobHandler());
}

/** Waits until the requests for these indexes are answered, and leads if nobody does. */
export async function awaitRebuilds(invocation: Invocation, runtime: Runtime, names: string[]): Promise<IndexRecord[]> {
  const { store, health } = runtime;
  await leadUnlessLed(invocation, runtime);
  const stopProgress = showProgress(store);
  const answered = async (): Promise<IndexRecord[] | undefined> => {
    const records = (await readIndexes(store)).filter(({ name }) => names.includes(name));
    if (records.some(({ request, problem }) => request && !problem)) return undefined;
    const isAtWork = (generation: Generation): boolean => {
      const record = records.find(({ name }) => name === generation.index);
      const change = driftsOf(generation).findLast(({ inPlace }) => inPlace)?.inPlace;
      return !!record && (generation.phase === 'retired' || (!!change && (!!change.force || !record.problem)));
    };
    return (await readGenerations(store)).some(isAtWork) ? undefined : records;
  };
  // A change in place has no swap to make it searchable. And the rows that broke it may be mended in the log.
  const settled = async (): Promise<IndexRecord[] | undefined> =>
    (await answered()) && askLeader(store, { refresh: true, indexes: names }, invocation.stop).then(answered);
  // Another process may lead, whose log the person at this one does not see.
  const told = new Set<string>();
  const passOnWarnings = async (): Promise<void> => {
    for (const warning of await readWarnings(store)) {
      const isOurs = names.some((name) => warning.startsWith(`Index "${name}"`));
      if (isOurs && !told.has(warning) && !health.warnings.includes(warning)) log.warn(warning);
      told.add(warning);
    }
  };
  try {
    for (;;) {
      const records = await retryOutages(
        health,
        'command',
        invocation.stop,
        invocation.flags.inPlace ? settled : answered,
      );
      if (records) return records;
      await passOnWarnings().catch(ignoredAs('the next round meets the same trouble'));
      await sleep(POLL_MS, invocation.stop);
    }
  } finally {
    stopProgress();
  }
}
