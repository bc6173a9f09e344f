import type { Claim } from '../continuity/claim-index.js';
import type { Facts } from '../continuity/ownership.js';
import type { Standing } from '../continuity/standing.js';
import { epochsOf } from '../search/epochs.js';
import type { Generation } from '../state/generations.js';
import { canonicalJson } from '../support/collections.js';
import type { Damage, Observation, SearchFindings } from './decide.js';
import { declaredAliases } from '../load/handover.js';
import { generationsOf, type IndexView } from '../load/index-view.js';
import type { LoneFailures } from './lone-failures.js';
import type { RebuildParts } from '../load/parts.js';
import { countLettersOf, type LetterCounts } from '../state/dead-letters.js';
import { ignoredAs } from '../support/bugs.js';
import { hasAlias, listIndexOf, type FoundIndex } from '../search/server.js';
import { DELETED, LISTS_DELETED } from '../search/errors.js';

/** What a pass has read of the search server for all indexes at once. What is not here is asked for by itself. */
export interface Survey {
  facts: Facts;
  /** By index. */
  standings: Map<string, Standing>;
  /** By physical name. */
  found: Map<string, FoundIndex>;
  /** By generation, from the state schema. */
  letters: Map<string, LetterCounts>;
}

/** Its physical index, and that of its lists of ids. */
export function indexesOf({ physical, plan }: Generation): string[] {
  return plan.listedId ? [physical, listIndexOf(physical)] : [physical];
}

export async function surveyOf({ ownership, control }: RebuildParts, views: IndexView[]): Promise<Survey> {
  const askSingly = ignoredAs('each index is then asked for by itself, which shows whose fault it is');
  const facts = ownership.facts();
  const [letters, standings, found = []] = await Promise.all([
    countLettersOf(control.prepared),
    ownership
      .claimed(
        views.map(({ record }) => record.name),
        facts,
      )
      .catch(askSingly),
    ownership.search.findIndexes(...views.flatMap(generationsOf).flatMap(indexesOf)).catch(askSingly),
  ]);
  return {
    facts,
    letters,
    standings: standings ?? new Map<string, Standing>(),
    found: new Map(found.map((one) => [one.name, one])),
  };
}

export async function observeCatalog(
  { catalog }: RebuildParts,
  view: IndexView,
): Promise<Pick<Observation, 'target' | 'storage' | 'damage'>> {
  const damage: Damage[] = [];
  const storage: Observation['storage'] = [];
  for (const generation of generationsOf(view).filter(({ frozen }) => !frozen)) {
    const finding = await catalog.finding(generation);
    if (finding.problem !== undefined) damage.push({ generation, reason: finding.problem, frozen: true });
    else {
      if (finding.cause) damage.push({ generation, reason: finding.cause, frozen: false });
      storage.push({ generation, storage: finding.storage, drifts: finding.drifts });
    }
  }
  return { damage, storage, target: await catalog.target(view.record.definition, generationsOf(view)) };
}

export async function observeWrites(
  { dispatcher }: RebuildParts,
  view: IndexView,
  lone: LoneFailures,
): Promise<Damage[]> {
  const damage: Damage[] = [];
  for (const generation of generationsOf(view).filter(({ frozen }) => !frozen)) {
    const failure = dispatcher.writeFailures.of(generation.id);
    if (!failure || !(await lone.isLone(generation, failure))) continue;
    damage.push({ generation, reason: failure.message, frozen: true, failsAlone: true });
  }
  return damage;
}

function damageOnServer(generation: Generation, found: FoundIndex | undefined, alias: string, claim: Claim): Damage[] {
  const { origin, phase, beat, epoch } = generation;
  const lost = (reason: string): Damage[] => [{ generation, reason, frozen: true }];
  const rewound = (reason: string): Damage[] => [{ generation, reason, frozen: false, rewound: true }];
  const epochs = found ? epochsOf(found) : [];
  if (!found || epochs.length === 0) return lost(DELETED);
  if (phase === 'live' && !hasAlias(found, alias)) return lost('its alias was removed');
  if (origin.identity && found.identity !== origin.identity) return rewound('the index was restored from a snapshot');
  if (epochs.some((other) => other > epoch)) return rewound('the database went back in time');
  return claim.beat < beat || !epochs.includes(epoch) ? rewound('the search server went back in time') : [];
}

export async function observeSearch(
  { ownership }: RebuildParts,
  view: IndexView,
  survey: Survey,
): Promise<{ search: SearchFindings; damage: Damage[] }> {
  const { name: index } = view.record;
  const alias = ownership.alias(index);
  const standing = survey.standings.get(index) ?? (await ownership.standing(index, survey.facts));
  survey.standings.set(index, standing);
  const search: SearchFindings = { standing, identities: [], aliasesDiffer: false };
  if (standing.kind === 'foreign') {
    const reason = 'another database held its name for a time';
    return { search, damage: generationsOf(view).map((generation) => ({ generation, reason, frozen: true })) };
  }
  if (standing.kind !== 'held') return { search, damage: [] };

  const { claim } = standing;
  const damage: Damage[] = [];
  for (const generation of generationsOf(view)) {
    const { physical, definition } = generation;
    const [own, ...lists] = await Promise.all(
      indexesOf(generation).map(async (name) => survey.found.get(name) ?? ownership.search.findIndex(name)),
    );
    if (own && lists.includes(undefined)) damage.push({ generation, reason: LISTS_DELETED, frozen: true });
    // Lists that come back from a snapshot lack ids, just as the documents would.
    const found = own && { ...own, identity: [own, ...lists].map((one) => one?.identity).join(' ') };
    damage.push(...damageOnServer(generation, found, alias, claim));
    if (found) search.identities.push({ generation, identity: found.identity, epochs: epochsOf(found) });
    if (generation === view.live) {
      const declared = declaredAliases(definition, ownership.prefix);
      const missing = Object.keys(declared).some((name) => !hasAlias(found, name));
      search.aliasesDiffer = missing || canonicalJson(declared) !== canonicalJson(claim.aliases);
    } else if (hasAlias(found, alias)) {
      search.buildingAlias = claim.indexes.some(({ name, served }) => name === physical && served)
        ? 'swapped'
        : 'unasked';
    }
  }
  return { search, damage };
}
