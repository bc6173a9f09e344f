import type { Plan } from '../mapping/plan/plan.js';
import { type Definition, type JsonObject, TENANT } from '../mapping/read/definition.js';
import type { Ownership } from '../continuity/ownership.js';
import { writeAliasesOf } from '../search/epochs.js';
import { SearchOutage } from '../search/errors.js';
import type { Generation } from '../state/generations.js';
import { messageOf } from '../support/errors.js';
import { fieldsOf, log } from '../support/log.js';
import { handSettings } from './hand-settings.js';
import type { Predecessor } from './predecessors.js';
import { type Aliases, type Indexes, type Inheritance, hasAlias, removals, additions } from '../search/server.js';
import { without } from '../support/collections.js';

/** What a new generation takes over from the index before it: settings, health and aliases. */

/** Without those that each tenant has. */
export function declaredAliases({ aliases = {} }: Definition, prefix: string): Aliases {
  return Object.fromEntries(
    Object.entries(aliases)
      .filter(([name]) => !name.includes(TENANT))
      .map(([name, options]) => [prefix + name, options]),
  );
}

/** The index before it, with its generation if it is ours. */
export interface OldIndex {
  name: string;
  generation?: Generation;
}

/** They decide how text is indexed, and can be set only on a new or a closed index. */
const OF_ANALYSIS = /^index\.(analysis|similarity|max_(ngram|shingle)_diff)\b/;

/** Of a foreign index only the types, as what its analyzers are for is not known. */
export async function inheritance(search: Indexes, { name, generation }: OldIndex, plan: Plan): Promise<Inheritance> {
  const hand = generation
    ? handSettings({ settings: await search.readSettings(name), generation }, { settings: {}, plan })
    : {};
  const settings = Object.fromEntries(Object.entries(hand).filter(([setting]) => OF_ANALYSIS.test(setting)));
  return { templates: await search.keepingTemplates(name, plan), settings };
}

/** Gives the names of those that can be set only at an index's creation. */
export async function carrySettings(
  search: Indexes,
  successor: Pick<Generation, 'physical' | 'plan'>,
  { from, live, except = [] }: { from?: Predecessor; live?: Generation; except?: string[] },
): Promise<string[]> {
  if (!from) return [];
  const old = {
    settings: await search.readSettings(from.name),
    generation: from.name === live?.physical ? live : undefined,
  };
  const hand = handSettings(old, { settings: await search.readSettings(successor.physical), plan: successor.plan });
  const carried = Object.entries(hand).filter(([name]) => !except.includes(name));
  return search.putAcceptedSettings(successor.physical, Object.fromEntries(carried));
}

/** Whether the loss of a node would cost the new index no more than the old. */
export async function isAsHealthy(search: Indexes, physical: string, old: Predecessor | undefined): Promise<boolean> {
  const copies = await search.countCopies(physical);
  if (!copies) return true;
  if (copies.started === 0) throw new SearchOutage(`A shard of ${physical} has no copy on any node.`, { status: 503 });
  const before = old && (await search.countCopies(old.name));
  return copies.started >= Math.min(copies.wanted, before?.started ?? 1);
}

/** An alias on only one of several foreign indexes stands for that part, and stays with it. */
function movableAliases(predecessor: Predecessor, all: Predecessor[]): Aliases {
  const foreign = all.filter((other) => other.foreign);
  const ofPart = Object.keys(predecessor.aliases).filter(
    (name) => predecessor.foreign && !foreign.every((other) => hasAlias(other, name)),
  );
  return without(predecessor.aliases, [...ofPart, ...writeAliasesOf(predecessor)]);
}

/** On each index that a template matches, it would keep the next from being created. */
function withoutWriteIndex(aliases: Aliases = {}): Aliases {
  return Object.fromEntries(Object.entries(aliases).map(([name, { is_write_index, ...options }]) => [name, options]));
}

/** Moves every alias in one request. An index that holds the name itself is deleted in that request. */
export async function moveAliases(
  ownership: Ownership,
  generation: Generation,
  all: Predecessor[],
  ofTenants: { leaving: string[]; coming: Aliases },
): Promise<void> {
  const { search, prefix } = ownership;
  const { index, physical, definition, origin } = generation;
  const alias = ownership.alias(index);
  const predecessors = all.filter(({ name }) => name !== physical);
  const claim = await ownership.update(index, ({ indexes }) => ({
    indexes: [...indexes.filter(({ name }) => name !== physical), { name: physical, served: true }],
  }));

  const declared = declaredAliases(definition, prefix);
  const found = predecessors.toReversed().flatMap((one) => Object.entries(movableAliases(one, predecessors)));
  const moved = without(Object.fromEntries(found), [...Object.keys(claim.aliases), ...ofTenants.leaving]);
  const aliases = { [alias]: {}, ...withoutWriteIndex(origin.aliases), ...moved, ...declared, ...ofTenants.coming };
  const move = (isMoved: (name: string) => boolean): Promise<void> => {
    const leave = (one: Predecessor): JsonObject[] =>
      one.name === alias
        ? [{ remove_index: { index: alias } }]
        : removals(one.name, Object.keys(movableAliases(one, predecessors)).filter(isMoved));
    const added = Object.fromEntries(Object.entries(aliases).filter(([name]) => isMoved(name)));
    return search.changeAliases([...predecessors.flatMap(leave), ...additions(physical, added)]);
  };

  try {
    await move(() => true);
  } catch (error) {
    // The role may not reach a user's alias. The old index then keeps it, and is not dropped.
    const denied = error instanceof SearchOutage && error.type === 'security_exception';
    if (!denied || predecessors.some(({ name }) => name === alias)) throw error;
    await move((name) => name === alias);
    log.warn(fieldsOf(generation), `Index "${index}": its other aliases could not be moved: ${messageOf(error)}`);
    return;
  }
  await ownership.update(index, () => ({ aliases: declared }));
}
