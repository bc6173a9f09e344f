import { randomUUID } from 'node:crypto';
import type { FittingResolution } from '../catalog/finding.js';
import { storageOf } from '../catalog/storage-changes.js';
import { changedParts, indexesOtherwise, type PlanPart } from '../mapping/plan/plan-changes.js';
import type { Plan } from '../mapping/plan/plan.js';
import { shapeOf } from '../mapping/plan/shape.js';
import { Refusal } from '../search/errors.js';
import { bequeath, type Generation } from '../state/generations.js';
import { answerRequest, type IndexRecord } from '../state/indexes.js';
import { beginRepair, rewind } from '../state/repairs.js';
import type { Drift } from '../state/stored.js';
import { fieldsOf, log } from '../support/log.js';
import { newId } from './creation.js';
import { newlyPublished } from './open-writers.js';
import type { RebuildParts } from './parts.js';
import { countLettersOf, NO_LETTERS } from '../state/dead-letters.js';

export const IN_PLACE = 'reindex --in-place';
const WAY_ON = 'Run "reindex" without --in-place.';

/** They say where a document lies, or can be given only to a new index. */
const FIXED: PlanPart[] = ['id', 'routing', 'settings'];

function whyNotInPlace(before: Plan, now: Plan): string | undefined {
  const fixed = changedParts(before, now).find((part) => FIXED.includes(part));
  if (fixed) return `it changes "${fixed}", which needs a new index. ${WAY_ON}`;
  const remodelled = now.embeds?.find(({ name, model, pooling }) =>
    before.embeds?.some((old) => old.name === name && (old.model !== model || old.pooling !== pooling)),
  );
  return remodelled && `"${remodelled.name}" would hold the vectors of two models. ${WAY_ON}`;
}

/** Gives the server's reason if it refuses. */
async function alterIndex(
  { ownership, embeddings }: RebuildParts,
  live: Generation,
  plan: Plan,
): Promise<string | void> {
  const vectors = embeddings.of(live.index, ownership.alias(live.index));
  const embeds = await Promise.all(
    (plan.embeds ?? []).map(async (embed) => ({ ...embed, dimensions: await vectors.lengthOf(embed) })),
  );
  return ownership.search.alterIndex(live.physical, { ...plan, embeds }).catch((error: unknown) => {
    if (!(error instanceof Refusal)) throw error;
    return `the search server cannot take the new mapping in place: ${error.message}. ${WAY_ON}`;
  });
}

/**
 * Hands the live index to a generation of the new plan, whose repair changes the documents. That begins with a new epoch, so
 * no job of the old plan can win over it. Gives why that cannot be, if so.
 */
export async function changeInPlace(
  parts: RebuildParts,
  record: IndexRecord,
  live: Generation,
  target: FittingResolution,
): Promise<string | undefined> {
  const { definition, request } = record;
  const inPlace = { rate: request?.rate, force: request?.force };
  if (live.repair?.inPlace && !live.stale && shapeOf(live.plan) === target.shape) {
    // It goes on from its checkpoint, as this command asks.
    await beginRepair(parts.control, live.id, { ...live.repair, id: randomUUID(), inPlace }, 0);
    return answerRequest(parts.control, record).then(() => undefined);
  }

  // Its settings are adjusted afterwards, like any live index's.
  const plan = { ...target.plan, settings: live.plan.settings };
  const refusal = whyNotInPlace(live.plan, target.plan) ?? (await alterIndex(parts, live, plan));
  if (refusal) return refusal;

  const { altered } = await parts.ownership.search.readStoredSource(live.physical, plan.pipeline);
  const { served } = (await countLettersOf(parts.control, live.id)).get(live.id) ?? NO_LETTERS;
  const storage = storageOf(target.tables);
  const drift: Drift = {
    ...rewind(IN_PLACE),
    unpublished: newlyPublished(storage, live),
    unawaited: !live.stale && served === 0,
    inPlace,
    rewrites: altered !== undefined || indexesOtherwise(live.plan, plan),
  };
  const heir = {
    id: newId(),
    reason: IN_PLACE,
    definition: { ...definition, settings: live.definition.settings },
    plan,
    storage,
    drifts: [...live.drifts, drift],
  };
  await bequeath(parts.control, live, heir, record);
  log.info(fieldsOf(live), `Index "${live.index}": ${live.physical} is changed in place.`);
  // The changes that wait in the old plan's lane would otherwise show only when the repair reaches them.
  parts.endTerm(`The log is read again, for the new mapping of "${live.index}".`);
  parts.signal.throwIfAborted();
  return undefined;
}
