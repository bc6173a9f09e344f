import type { Plan } from '../mapping/plan/plan.js';
import { shapeOf } from '../mapping/plan/shape.js';
import { adjustments } from '../mapping/plan/settings.js';
import { sameDefinition, type Definition } from '../mapping/read/definition.js';
import type { Standing } from '../continuity/standing.js';
import { LAST_EPOCH } from '../search/epochs.js';
import { isRewound, type Generation } from '../state/generations.js';
import { canonicalJson } from '../support/collections.js';
import { isPaused, keepsFailing, type Attempts } from './attempts.js';
import type { FittingResolution, Resolution } from '../catalog/finding.js';
import {
  FIRST_LOAD,
  generationsOf,
  isServing,
  mappingChanged,
  rebuildReason,
  type IndexView,
} from '../load/index-view.js';
import type { LetterFindings } from './letter-watch.js';
import { type MissingCode } from './missing-code.js';
import type { Storage, Drift } from '../state/stored.js';

/** Why a generation may differ from the database. */
export interface Damage {
  generation: Generation;
  reason: string;
  /** It can take no more writes. */
  frozen: boolean;
  /** A server has gone back in time, which a repair puts right. */
  rewound?: boolean;
  /** The server takes other writes, but not its own. A successor may well fare the same. */
  failsAlone?: boolean;
}

export interface SearchFindings {
  standing: Standing;
  /** Each generation whose physical index is there, and the epochs that it has write aliases for. */
  identities: { generation: Generation; identity: string; epochs: number[] }[];
  /** The building generation has the alias: by a swap that was recorded before it was made, or `unasked`. */
  buildingAlias?: 'swapped' | 'unasked';
  /** The live index has other further aliases than its mapping names. */
  aliasesDiffer: boolean;
}

/** All that the decision rests on. */
export interface Observation extends IndexView {
  /** From the catalog: what the wanted definition means now, and where each generation's tables lie. */
  target: Resolution;
  storage: { generation: Generation; storage: Storage; drifts: Drift[] }[];
  /** From the catalog, the search server and the jobs. */
  damage: Damage[];
  /** From the search server, unless it is `unseen`. */
  search?: SearchFindings;
  /** Why the search server could not be asked. */
  unseen?: { error: unknown };
  missingCode?: MissingCode;
  letters?: LetterFindings;
  attempts: Attempts;
  now: number;
}

/** A state that one step ends. The index is then observed again. */
export type Passing =
  | { state: 'swapped' | 'exposed' | 'misnamed' | 'drifted' | 'doubted' | 'outdated'; generation: Generation }
  | { state: 'unclaimed' }
  | { state: 'adopted'; generation: Generation; identity: string }
  | { state: 'damaged'; damage: Damage }
  | { state: 'moved'; generation: Generation; storage: Storage; drifts: Drift[] }
  | { state: 'rejudged'; generation: Generation; refusal: string | null }
  | { state: 'reworded'; generation: Generation; definition: Definition }
  | { state: 'recoded'; generation: Generation; digest: string }
  | { state: 'refused'; reason: string }
  | { state: 'inherited'; generation: Generation; target: FittingResolution }
  | { state: 'due'; reason: string; target: FittingResolution };

/** A state that lasts until something outside changes. With a `problem`, users see the index as broken. */
export interface Resting {
  state: 'unseen' | 'foreign' | 'unfit' | 'vacant' | 'paused' | 'building' | 'live';
  problem: string | null;
}

export type Decision = Passing | Resting;

export function isResting(decision: Decision): decision is Resting {
  return 'problem' in decision;
}

/** A repair under way ends first, so that frequent drifts cannot keep restarting it. A rewind does not wait, nor do waits for one that they ignore. */
function needsRepair(generation: Generation): boolean {
  const { frozen, drifts, repair } = generation;
  const isNext = (drift: Drift): boolean => !repair || (!!repair.unawaited && !drift.unawaited);
  return !frozen && (isRewound(generation) || drifts.some(isNext));
}

function isNews({ generation, frozen, rewound }: Damage): boolean {
  if (rewound) return !generation.frozen && !isRewound(generation);
  return frozen ? !generation.frozen : generation.stale === null;
}

/** First the state schema is brought up to what has happened. Damage comes before storage, which would hide its trace. */
function whatToRecord({ building, search, damage, storage }: Observation): Passing | undefined {
  if (building && search?.buildingAlias === 'swapped') return { state: 'swapped', generation: building };
  const news = damage.find(isNews);
  if (news) return { state: 'damaged', damage: news };
  const moved = storage.find((found) => canonicalJson(found.storage) !== canonicalJson(found.generation.storage));
  return moved && { state: 'moved', ...moved };
}

/** A rebuild that nobody asked for stays followed while its swap is refused, so that mending the rows ends it. */
function whileRefused(seen: Observation, building: Generation, refusal: string): Decision {
  const { record, live, letters } = seen;
  if (record.request)
    return record.request.force ? { state: 'building', problem: null } : { state: 'outdated', generation: building };
  if (letters?.refusal !== undefined && letters.refusal !== refusal)
    return { state: 'rejudged', generation: building, refusal: letters.refusal };
  // What the new mapping hides must not go on flowing into the old index.
  if (live && !live.frozen && mappingChanged(seen))
    return {
      state: 'damaged',
      damage: { generation: live, reason: 'the rebuild of its new mapping was refused', frozen: true },
    };
  return { state: 'building', problem: refusal };
}

/** A frozen generation gets no repair, and so no epoch by one, but its removals need a write alias too. */
function needsEpoch({ generation, epochs }: SearchFindings['identities'][number]): boolean {
  const { isDoubted, frozen, epoch, leastEpoch: least } = generation;
  if (frozen && Math.max(epoch + 1, least, ...epochs) >= LAST_EPOCH) return false;
  return isDoubted || (frozen && !epochs.includes(epoch));
}

function whatToBuild(seen: Observation, target: FittingResolution): Decision {
  const { record, live, building, attempts, now } = seen;
  const fits = (generation: Generation): boolean => shapeOf(generation.plan) === target.shape;

  if (live && record.request?.inPlace)
    return building ? { state: 'outdated', generation: building } : { state: 'inherited', generation: live, target };

  const { definition } = record;
  // A load has settings of its own, so those of its mapping are adjusted after its swap.
  const isDue = (one: Generation): boolean =>
    (one === live && !one.frozen) || Object.keys(adjustments(one.plan.settings, definition.settings)).length === 0;
  const problem = keepsFailing(attempts) ? attempts.failure : null;
  const reworded = generationsOf(seen).find(
    (one) => !sameDefinition(one.definition, definition) && fits(one) && isDue(one),
  );
  if (reworded)
    return isPaused(attempts, now)
      ? { state: 'paused', problem }
      : { state: 'reworded', generation: reworded, definition };

  const reason = rebuildReason(seen, target.shape);
  if (building && (!reason || building.stale || !fits(building))) return { state: 'outdated', generation: building };
  if (building?.refusal) return whileRefused(seen, building, building.refusal);

  if (live && !reason) {
    if (!seen.search?.aliasesDiffer) return { state: 'live', problem: seen.letters?.failing ?? null };
    return isPaused(attempts, now) ? { state: 'paused', problem } : { state: 'misnamed', generation: live };
  }

  // A command's rebuild that keeps failing beside a sound index is answered with the reason, and not tried for ever.
  if (problem !== null && record.request && isServing(seen)) return { state: 'refused', reason: problem };
  if (building) return { state: 'building', problem };
  if (isPaused(attempts, now)) return { state: 'paused', problem };
  return { state: 'due', target, reason: (live && attempts.interruptedBy) ?? reason ?? FIRST_LOAD };
}

/** What a transform is given. */
function inputOf(plan: Plan): string {
  return shapeOf({ ...plan, transform: undefined, embeds: undefined, mapping: undefined, settings: undefined });
}

/**
 * A live index whose code is gone goes on with the new code until the swap, if that expects the same documents. With other
 * fields, new code might let through what the old one hid, so the index then gets no more writes.
 */
function whatCodeAllows({ missingCode, target, record, live }: Observation): Decision | undefined {
  const { wanted, generations: [generation] = [] } = missingCode ?? {};
  if (wanted && !wanted.lasts) return { state: 'paused', problem: record.problem };
  if (generation) {
    const successor = wanted || target.problem !== undefined ? undefined : target.plan;
    if (generation === live && successor?.transform && inputOf(successor) === inputOf(generation.plan))
      return { state: 'recoded', generation, digest: successor.transform };
    return { state: 'damaged', damage: { generation, reason: 'the code of its transform is gone', frozen: true } };
  }
  if (!wanted) return undefined;
  const reason = `on the leader, ${wanted.cause} Start "run" with the same files.`;
  return record.request && live && !live.stale ? { state: 'refused', reason } : { state: 'unfit', problem: reason };
}

/** What happens to an index next. The first state that applies is the one that it is in. */
export function decide(seen: Observation): Decision {
  const { record, building, target, search } = seen;
  const toRecord = whatToRecord(seen);
  if (toRecord) return toRecord;
  if (!search) return { state: 'unseen', problem: record.problem };
  const { standing, identities, buildingAlias } = search;
  if (standing.kind === 'foreign') return { state: 'foreign', problem: standing.reason };
  if (standing.kind !== 'held') return { state: 'unclaimed' };
  const adopted = identities.find(({ generation }) => !generation.origin.identity);
  if (adopted) return { state: 'adopted', ...adopted };
  if (building && buildingAlias) return { state: 'exposed', generation: building };
  const drifted = generationsOf(seen).find(needsRepair);
  if (drifted) return { state: 'drifted', generation: drifted };
  const doubted = identities.find(needsEpoch);
  if (doubted) return { state: 'doubted', generation: doubted.generation };
  const withoutCode = whatCodeAllows(seen);
  if (withoutCode) return withoutCode;
  if (target.problem === undefined) return whatToBuild(seen, target);
  // The first tenant may be half made.
  const isVacant = target.lacksTenants === 'any' || (target.lacksTenants && record.awaitsTenants);
  if (isVacant && generationsOf(seen).length === 0) return { state: 'vacant', problem: null };
  return building ? { state: 'outdated', generation: building } : { state: 'unfit', problem: target.problem };
}
