import { randomBytes } from 'node:crypto';
import { ProviderOutage } from '../embed/provider.js';
import type { Vectors } from '../embed/vectors.js';
import type { Plan } from '../mapping/plan/plan.js';
import { shapeOf } from '../mapping/plan/shape.js';
import { MappingError, type Definition, type FieldDefinition, type JsonObject } from '../mapping/read/definition.js';
import type { Ownership } from '../continuity/ownership.js';
import { sourceOf } from '../continuity/standing.js';
import { writeAlias } from '../search/epochs.js';
import { Refusal, SearchOutage } from '../search/errors.js';
import { endsWithin } from '../support/time.js';
import { indexSettings } from '../mapping/plan/index-mapping.js';
import { type OldIndex, inheritance } from './handover.js';
import {
  type Indexes,
  type Mark,
  type Inheritance,
  removals,
  additions,
  SAFE_SETTINGS,
  LOAD_SETTINGS,
} from '../search/server.js';
import { without } from '../support/collections.js';
import type { Origin } from '../state/stored.js';

/** A pass waits no longer for a model, as all indexes wait for the pass. */
const MODEL_WAIT_MS = 500;
/** Stands in for a model's own in a trial, which should cost nothing. */
const TRIAL_DIMENSIONS = 384;

/** The line of the field that a server's message names, if it names one. */
function lineNamedIn(message: string, fields: FieldDefinition[]): number | undefined {
  for (const { name, line, value, mapping } of fields) {
    const inner = value.kind === 'object' ? lineNamedIn(message, value.fields) : undefined;
    if (inner ?? (mapping && message.includes(`[${name}]`))) return inner ?? line;
  }
  return undefined;
}

function blameMapping({ file, fields }: Definition, keys: string): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof Refusal)) throw error;
    const problem = `the search server refuses this index: ${error.message}. Correct its ${keys}.`;
    throw new MappingError(file, lineNamedIn(error.message, fields) ?? 1, problem);
  };
}

/** Random, as a restored database would hand out a sequence's numbers again. */
export function newId(): string {
  return randomBytes(5).toString('hex');
}

/** A template may give a new index the alias that users search. Such aliases are taken off until its swap. */
async function createUnlisted(
  search: Indexes,
  physical: string,
  definition: Definition,
  plan: Plan,
  mark: Mark,
  from?: Inheritance,
): Promise<Omit<Origin, 'settings'>> {
  await search.createIndex(physical, plan, mark, from).catch(blameMapping(definition, '"mapping" or "settings"'));
  const found = await search.findIndex(physical);
  if (!found) throw new SearchOutage(`The search server has not created ${physical} yet.`);
  const aliases = without(found.aliases, [writeAlias(physical)]);
  await search.changeAliases(removals(physical, Object.keys(aliases)));
  return { identity: found.identity, aliases };
}

/** Has the server judge a mapping's own settings, field mappings and aliases, and leaves nothing behind. */
export async function tryIndex(
  ownership: Ownership,
  definition: Definition,
  plan: Plan,
  use?: (physical: string) => Promise<void>,
): Promise<void> {
  const { search } = ownership;
  const { index } = plan;
  const physical = `${ownership.alias(index)}-trial-${newId()}`;
  const aliases = Object.values(definition.aliases ?? {}).map((options, at) => [`${physical}-${at}`, options] as const);
  try {
    const embeds = plan.embeds?.map((embed) => ({ ...embed, dimensions: embed.dimensions ?? TRIAL_DIMENSIONS }));
    await createUnlisted(search, physical, definition, { ...plan, embeds }, { installation: '', source: '', index });
    await search
      .changeAliases(additions(physical, Object.fromEntries(aliases)))
      .catch(blameMapping(definition, '"aliases"'));
    await use?.(physical);
  } finally {
    await search.dropIndex(physical);
  }
}

export interface Created {
  id: string;
  physical: string;
  origin: Origin;
  finalSettings: JsonObject;
}

/** Makes the physical index of one generation. If it is cut short, it goes on with the same index. */
export class Creation {
  readonly id = newId();
  readonly physical: string;
  readonly shape: string;
  private origin?: Partial<Origin>;
  private modelOutage?: ProviderOutage;
  private measuring?: Promise<Plan['embeds']>;

  constructor(
    private readonly ownership: Ownership,
    private readonly definition: Definition,
    private readonly plan: Plan,
    private readonly vectors: Vectors,
  ) {
    this.physical = `${ownership.alias(plan.index)}-${this.id}`;
    this.shape = shapeOf(plan);
  }

  async complete(old?: OldIndex): Promise<Created> {
    const { id, physical } = this;
    const { search } = this.ownership;
    this.origin ??= await this.create(old);
    if (this.plan.listedId) await search.createListIndex(physical);
    if (!this.origin.settings)
      await search.putAcceptedSettings(physical, without(SAFE_SETTINGS, Object.keys(indexSettings(this.plan, {}))));
    const settings = (this.origin.settings ??= await search.readSettings(physical));
    // Serverless projects refuse these, and go without.
    const tuned = Object.keys(without(LOAD_SETTINGS, await search.putAcceptedSettings(physical, LOAD_SETTINGS)));
    const finalSettings = Object.fromEntries(tuned.map((name) => [name, settings[name] ?? null]));
    // Its writes would hold the slot, and with it the waits for the live index.
    if ((await search.countCopies(physical))?.started === 0) {
      throw new SearchOutage(
        `The search server cannot place the shards of ${physical}. Ask it why: GET _cluster/allocation/explain`,
      );
    }
    // With lists, the first pass records the identity of both indexes.
    const identity = this.plan.listedId ? undefined : this.origin.identity;
    return { id, physical, origin: { ...this.origin, identity, settings }, finalSettings };
  }

  /** Each with the length of its model's vectors. A slow answer is taken up by a later pass. */
  private async measuredEmbeds(): Promise<Plan['embeds']> {
    const { embeds } = this.plan;
    if (!embeds) return undefined;
    this.measuring ??= Promise.all(
      embeds.map(async (embed) => ({ ...embed, dimensions: await this.vectors.lengthOf(embed) })),
    );
    const { measuring } = this;
    if (!(await endsWithin(MODEL_WAIT_MS, measuring)))
      throw this.modelOutage ?? new ProviderOutage(`Index "${this.plan.index}" waits for its model's first answer.`);
    this.measuring = undefined;
    return measuring.catch((error: unknown) => {
      if (error instanceof ProviderOutage) this.modelOutage = error;
      throw error;
    });
  }

  private async create(old?: OldIndex): Promise<Omit<Origin, 'settings'>> {
    const { ownership, physical, definition } = this;
    const plan = { ...this.plan, embeds: await this.measuredEmbeds() };
    const { index } = plan;
    const { installation, holder } = await ownership.update(index, ({ indexes }) => ({
      indexes: [...indexes.filter(({ name }) => name !== physical), { name: physical, served: false }],
    }));
    const mark = { installation, source: sourceOf(holder), index };
    return createUnlisted(
      ownership.search,
      physical,
      definition,
      plan,
      mark,
      old && (await inheritance(ownership.search, old, plan)),
    );
  }
}
