import { IdLists } from '../documents/id-lists.js';
import { awaitWriters } from '../load/open-writers.js';
import type { Pace } from '../load/pace.js';
import type { RebuildParts } from '../load/parts.js';
import { scanRoots } from '../load/scan.js';
import { removeStrays } from '../load/strays.js';
import { documentId, keyOfId } from '../mapping/plan/document-id.js';
import { planFor } from '../mapping/plan/tenant-plan.js';
import type { Generation, ScanProgress } from '../state/generations.js';
import { queryOf } from '../state/parts.js';
import type { Drift } from '../state/stored.js';
import { unique } from '../support/collections.js';
import { dropFound } from '../verify/orphans.js';

export interface TenantRepair {
  drift: Drift;
  /** It has no documents yet that could be equal. */
  isLoad: boolean;
  progress: ScanProgress;
  record: () => Promise<void>;
  pace: Pace;
}

/** A tenant's load is a repair that finds nothing. */
export async function repairTenant(
  parts: RebuildParts,
  part: Generation,
  repair: TenantRepair,
  signal: AbortSignal,
): Promise<void> {
  const { drift, isLoad, progress, record, pace } = repair;
  const { pool, health, following, dispatcher, ownership } = parts;
  const isLive = part.phase === 'live';
  await following.decodedAreVisible();
  await awaitWriters(pool, drift.unpublished ?? [], signal, { health, generation: part, isServed: isLive });
  // A write that was read before the drift would undo the repair, if it came after the comparison.
  if (!isLoad || drift.strays) await dispatcher.outlastJobs(part.id);
  if (drift.strays) await ownership.search.refresh(part.physical);
  const load = { patient: true, standby: isLive ? undefined : 'fills' } as const;
  const job = isLoad ? load : drift.rewrites ? {} : ({ compare: 'all', standby: 'scouts' } as const);
  const partitions = drift.rows === 'all' ? undefined : drift.rows;
  if (partitions?.length !== 0) await scanRoots(parts, part, { progress, record, job, pace, partitions }, signal);
  if (!drift.strays) return;
  for await (const { done, written } of removeStrays(parts, part, { pace }, signal)) {
    progress.done += done;
    progress.written += written;
    await record();
  }
}

/** Removes all documents of a tenant that is gone. No job is sent for it any more, and none that is still sent finds its schema. */
export async function purgeTenant(
  { store, dispatcher, ownership: { search } }: RebuildParts,
  generation: Generation,
  name: string,
): Promise<void> {
  const plan = planFor(generation.plan, name);
  await dispatcher.outlastJobs(generation.id);
  for (let isAgain = true; isAgain;) {
    isAgain = false;
    const pages = dropFound(
      { store, search },
      generation,
      () => queryOf({ plan }),
      (work) => dispatcher.deleting(generation, work),
    );
    for await (const addresses of pages) {
      isAgain = true;
      const keys = plan.listedId ? addresses.map(({ id }) => keyOfId(plan, id)).filter((key) => key !== undefined) : [];
      if (keys.length > 0)
        await new IdLists(search, generation.physical, '0').forget(unique(keys.map((key) => documentId(plan, key))));
    }
  }
}
