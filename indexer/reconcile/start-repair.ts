import { randomUUID } from 'node:crypto';
import { isRewound, updateGeneration, type Generation } from '../state/generations.js';
import { beginRepair, merged, resetLetterVersions } from '../state/repairs.js';
import { counters } from '../support/counters.js';
import { fieldsOf, log } from '../support/log.js';
import type { RebuildParts } from '../load/parts.js';
import { beginEpoch } from '../continuity/begin-epoch.js';

/** Either server may be the one that went back, so what both remember of the index is renewed. */
async function recordRewind(parts: RebuildParts, generation: Generation): Promise<void> {
  const { ownership, control } = parts;
  const { id, index, physical, phase, origin } = generation;
  const found = await beginEpoch(parts, generation);
  await resetLetterVersions(control, id);
  // A claim that came back from a snapshot may not know this index.
  const claim = await ownership.update(index, ({ indexes }) => ({
    indexes: indexes.some(({ name }) => name === physical)
      ? indexes
      : [...indexes, { name: physical, served: phase === 'live' }],
  }));
  await updateGeneration(control, id, {
    beat: claim.beat,
    origin: { ...origin, identity: generation.plan.listedId ? undefined : found.identity },
  });
}

/** Turns the drifts that wait into one repair. It also takes over from one that a rewind has cut short. */
export async function startRepair(parts: RebuildParts, generation: Generation): Promise<void> {
  const { id, index, drifts, repair: unfinished } = generation;
  if (isRewound(generation)) await recordRewind(parts, generation);
  const drift = merged([...drifts, ...(unfinished ? [unfinished] : [])]);
  const start = { id: randomUUID(), startedAt: new Date().toISOString(), done: 0, total: 0, written: 0 };
  await beginRepair(parts.control, id, { ...drift, ...start }, drifts.length);
  counters.repairs.inc({ index });
  log.info(fieldsOf(generation), `Index "${index}": repairing in place: ${drift.reason}.`);
}
