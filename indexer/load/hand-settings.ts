import { indexMapping, indexSettings } from '../mapping/plan/index-mapping.js';
import type { Plan } from '../mapping/plan/plan.js';
import type { JsonObject } from '../mapping/read/definition.js';
import type { Generation } from '../state/generations.js';

/** The server's own notes on one physical index, and the blocks that a rebuild may be the cure for. */
const OF_ONE_INDEX =
  /^index\.(uuid|creation_date|provided_name|version\.|history\.|blocks\.|resize\.|verified_|store\.snapshot\.|remote_store\.|routing\.allocation\.initial_recovery\.|lifecycle\.(indexing_complete|origination_date|skip))/;

function namesSetBy(plan: Plan): string[] {
  return Object.keys(indexSettings(plan, indexMapping(plan, 'opensearch')));
}

function wasBornWith({ origin: { settings: born }, plan }: Generation, name: string, value: unknown): boolean {
  return name in born ? JSON.stringify(born[name]) === JSON.stringify(value) : namesSetBy(plan).includes(name);
}

/** The settings that someone gave the old index by hand, and that the new one lacks. The mapping's own win. */
export function handSettings(
  old: { settings: JsonObject; generation?: Generation },
  successor: { settings: JsonObject; plan: Plan },
): JsonObject {
  const mapped = namesSetBy(successor.plan);
  const isCarried = ([name, value]: [string, unknown]): boolean =>
    !OF_ONE_INDEX.test(name) &&
    !mapped.includes(name) &&
    !(old.generation && wasBornWith(old.generation, name, value)) &&
    JSON.stringify(successor.settings[name]) !== JSON.stringify(value);
  return Object.fromEntries(Object.entries(old.settings).filter(isCarried));
}
