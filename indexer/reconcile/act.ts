import { ProviderOutage } from '../embed/provider.js';
import { Refusal, SearchOutage } from '../search/errors.js';
import {
  insertGeneration,
  markStale,
  promote,
  retire,
  updateGeneration,
  type Generation,
} from '../state/generations.js';
import { recordStorage } from '../state/generations.js';
import { recordRefusal } from '../state/indexes.js';
import { addDrift, rewind } from '../state/repairs.js';
import { counters } from '../support/counters.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { afterFailure, afterOutage, NO_ATTEMPTS, type Attempts } from './attempts.js';
import { beginEpoch } from '../continuity/begin-epoch.js';
import { Creation } from '../load/creation.js';
import type { Observation, Passing } from './decide.js';
import { carrySettings, declaredAliases } from '../load/handover.js';
import type { RebuildParts } from '../load/parts.js';
import { findPredecessors } from '../load/predecessors.js';
import { reword } from './reword.js';
import { startRepair } from './start-repair.js';
import { storageOf } from '../catalog/storage-changes.js';
import { LOAD_SETTINGS, hasAlias, removals, additions } from '../search/server.js';
import { changeInPlace } from '../load/in-place.js';

type Due = Extract<Passing, { state: 'due' }>;

async function startGeneration(parts: RebuildParts, seen: Observation, creation: Creation, due: Due): Promise<void> {
  const { live, record } = seen;
  const { name: index, request } = record;
  const { reason, target } = due;
  const { plan, tables } = target;
  const [from] = await findPredecessors(parts, index, { live, replace: request?.replace });
  const created = await creation.complete(
    from && { ...from, generation: from.name === live?.physical ? live : undefined },
  );
  // Some settings, such as a pipeline, must be there for the load. All are carried once more before the swap.
  await carrySettings(parts.ownership.search, { ...created, plan }, { from, live, except: Object.keys(LOAD_SETTINGS) });
  const { definition } = record;
  await insertGeneration(parts.control, { ...created, index, definition, plan, storage: storageOf(tables), reason });
  counters.rebuilds.inc({ index });
  const { id: generation, physical } = created;
  log.info({ index, generation }, `Index "${index}": ${live ? 'rebuilding' : 'building'} as ${physical}: ${reason}.`);
}

async function tryToStart(parts: RebuildParts, seen: Observation, due: Due): Promise<Attempts> {
  const { plan, shape } = due.target;
  const { creation: earlier } = seen.attempts;
  const { ownership, embeddings } = parts;
  const vectors = embeddings.of(plan.index, ownership.alias(plan.index));
  const creation = earlier?.shape === shape ? earlier : new Creation(ownership, seen.record.definition, plan, vectors);
  const attempts = { ...seen.attempts, creation };
  try {
    await startGeneration(parts, seen, creation, due);
    return { ...attempts, creation: undefined, interruptedBy: undefined, outage: undefined };
  } catch (error) {
    const now = performance.now();
    if (error instanceof SearchOutage || error instanceof ProviderOutage) return afterOutage(attempts, error, now);
    if (!(error instanceof UsageError || error instanceof Refusal)) throw error;
    return afterFailure({ ...attempts, creation: undefined }, error.message, now, { certain: true });
  }
}

/** Gives the live index the further aliases of its mapping, and takes away those that it had from an earlier one. */
async function matchAliases({ ownership }: RebuildParts, seen: Observation, live: Generation): Promise<Attempts> {
  const { index, physical, definition } = live;
  const declared = declaredAliases(definition, ownership.prefix);
  const found = await ownership.search.findIndex(physical);
  const earlier = Object.keys(seen.search?.standing.claim?.aliases ?? {});
  const gone = earlier.filter((name) => !Object.hasOwn(declared, name) && hasAlias(found, name));
  try {
    await ownership.search.changeAliases([...removals(physical, gone), ...additions(physical, declared)]);
  } catch (error) {
    if (!(error instanceof Refusal || (error instanceof SearchOutage && error.type === 'security_exception')))
      throw error;
    const problem = `the search server refuses its "aliases": ${error.message}`;
    return afterFailure(seen.attempts, problem, performance.now(), { certain: true });
  }
  await ownership.update(index, () => ({ aliases: declared }));
  return seen.attempts;
}

/** Takes the one step that ends a passing state, and gives the attempts as they stand after it. */
export async function act(parts: RebuildParts, seen: Observation, decision: Passing): Promise<Attempts> {
  const { control, ownership } = parts;
  const { record, attempts, now } = seen;
  switch (decision.state) {
    case 'swapped':
      await promote(control, decision.generation, record);
      return attempts;
    case 'damaged': {
      const { generation, reason, frozen, rewound, failsAlone } = decision.damage;
      if (rewound) await addDrift(control, generation.id, rewind(reason));
      else await markStale(control, generation.id, reason, { frozen });
      // A building one is counted once it is outdated.
      return failsAlone && generation.phase === 'live'
        ? afterFailure(attempts, reason, now, { certain: true })
        : attempts;
    }
    case 'moved':
      await recordStorage(control, decision.generation.id, decision.storage, decision.drifts);
      return attempts;
    case 'drifted':
      await startRepair(parts, decision.generation);
      return attempts;
    case 'doubted':
      await beginEpoch(parts, decision.generation);
      return attempts;
    case 'rejudged':
      await updateGeneration(control, decision.generation.id, { refusal: decision.refusal });
      return attempts;
    case 'unclaimed':
      await ownership.update(record.name);
      return attempts;
    case 'adopted':
      await updateGeneration(control, decision.generation.id, {
        origin: { ...decision.generation.origin, identity: decision.identity },
      });
      return attempts;
    case 'exposed':
      await ownership.search.changeAliases(removals(decision.generation.physical, [ownership.alias(record.name)]));
      return attempts;
    case 'reworded': {
      const refusal = await reword(parts, decision.generation, decision.definition);
      if (refusal && !record.request) return afterFailure(attempts, refusal, now, { certain: true });
      if (refusal) await recordRefusal(control, record, refusal);
      return attempts;
    }
    case 'recoded': {
      const { generation, digest } = decision;
      await markStale(control, generation.id, 'its transform changed');
      await updateGeneration(control, generation.id, { plan: { ...generation.plan, standIn: digest } });
      return attempts;
    }
    case 'outdated': {
      const { stale, frozen } = decision.generation;
      await retire(control, decision.generation);
      if (stale === null) return attempts;
      return { ...(frozen ? afterFailure(attempts, stale, now) : attempts), interruptedBy: stale };
    }
    case 'inherited': {
      const refusal = await changeInPlace(parts, record, decision.generation, decision.target);
      if (refusal) await recordRefusal(control, record, refusal);
      return NO_ATTEMPTS;
    }
    case 'misnamed':
      return matchAliases(parts, seen, decision.generation);
    case 'refused':
      await recordRefusal(control, record, decision.reason);
      return NO_ATTEMPTS;
    case 'due':
      return tryToStart(parts, seen, decision);
  }
}
