import { parseLsn } from '../postgres/lsn.js';
import { currentSnapshot, Snapshot } from '../postgres/snapshot.js';
import { readServerFacts, serverProblems, whyWeWouldBeSynchronous, type ServerFacts } from '../setup/server-facts.js';
import { createSlot, freeSlot } from '../setup/slot.js';
import { readGenerations } from '../state/generations.js';
import {
  readInstallation,
  recordStart,
  readIdentity,
  type Installation,
  type WithTraffic,
} from '../state/installation.js';
import { NOT_SET_UP } from '../state/migrations.js';
import type { Store } from '../state/store.js';
import { Outage, UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { deliverGap } from './event-delivery.js';
import { silenceOf, silentIndexes } from './event-gaps.js';
import type { Resources } from './resources.js';
import { requireRightToLead } from '../continuity/right-to-lead.js';
import { slotFault, historyFault, warnOfFormerPrimary } from '../continuity/gaps.js';
import { hasSameHistory } from '../state/holder.js';

export function requireStreamable(facts: ServerFacts): void {
  const problem = serverProblems(facts)[0] ?? whyWeWouldBeSynchronous(facts);
  if (problem) throw new UsageError(problem);
  if (!facts.publication?.complete) throw new UsageError(`The publication is missing or was altered. ${NOT_SET_UP}`);
}

/** A crash or a promotion that keeps the slot loses no event. An index that is broken now may be mended before anyone tells. */
async function tellListeners(
  runtime: Resources,
  control: Store,
  installation: Installation,
  gapInLog?: string,
): Promise<void> {
  const withEvents = (await readGenerations(control)).filter(({ plan }) => plan.events);
  const reason = gapInLog ?? silentIndexes(withEvents).map(silenceOf)[0];
  if (reason && withEvents.length > 0) await deliverGap(runtime, installation, reason);
}

export interface Start {
  installation: WithTraffic;
  serverVersion: number;
  slot: string;
  publication: number;
  confirmed: bigint;
  lacksFailover: boolean;
  /** The server has a slot and a connection to spare, beside ours. */
  hasRoom: boolean;
  recentXid: number;
  /** Given if the term before did not see its last writes end. It sees all that they were for. */
  replayed?: Snapshot;
}

/**
 * Makes sure of a slot, and finds out whether the log goes on where the indexes stopped. If not, every generation is
 * to be repaired. The state schema records each position before the slot is told, so a slot that is further on is not ours.
 */
export async function establishContinuity(runtime: Resources, control: Store, signal: AbortSignal): Promise<Start> {
  const { name, postgres } = runtime.config;
  const { pool } = runtime;
  let facts = await readServerFacts(pool, name);
  requireStreamable(facts);
  const claimedBy = await requireRightToLead(runtime.ownership, control);
  await freeSlot(pool, facts.slotName);
  facts = await readServerFacts(pool, name);
  const installation = await readIdentity(control);
  const fault = slotFault(facts, installation);
  if (fault) {
    await createSlot(postgres, pool, facts, signal);
    facts = await readServerFacts(pool, name);
  }
  if (!facts.slot?.confirmed || !facts.publication) throw new Outage('postgres', 'The replication slot is not ready.');
  const [ofSlot, recorded] = [parseLsn(facts.slot.confirmed), parseLsn(installation.position ?? facts.slot.confirmed)];
  const skipped = ofSlot > recorded ? 'the replication slot was recreated after it was lost, or moved' : undefined;
  const gap = historyFault(installation, claimedBy) ?? fault ?? skipped;

  if (gap && installation.position !== null)
    log.warn({ position: facts.slot.confirmed }, `Every index will be compared with the database: ${gap}.`);
  warnOfFormerPrimary(installation, facts.slotName);
  const { home } = installation;
  const here = await runtime.ownership.here();
  const replaced = home !== null && !hasSameHistory(here, { ...home, timeline: here.timeline });
  // A slot is saved only now and then, and all before the recorded position is written.
  const confirmed = fault || skipped || replaced ? ofSlot : recorded;
  const publication = facts.publication.oid;
  await tellListeners(runtime, control, installation, fault ?? skipped);
  await recordStart(control, { installation, here, publication, position: confirmed, gap, replaced });
  const lacksFailover = facts.slot.failover === false;
  const now = await currentSnapshot(pool);
  return {
    installation: await readInstallation(control),
    serverVersion: facts.version,
    slot: facts.slotName,
    publication,
    confirmed,
    lacksFailover,
    hasRoom: facts.freeSlots > 0 && facts.freeSenders > 1,
    recentXid: now.xmax,
    replayed: installation.wasWriting ? now : undefined,
  };
}
