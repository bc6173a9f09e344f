import { adjustments } from '../mapping/plan/settings.js';
import type { Definition } from '../mapping/read/definition.js';
import { Refusal } from '../search/errors.js';
import { updateGeneration, type Generation } from '../state/generations.js';
import type { RebuildParts } from '../load/parts.js';

/** Gives a generation a definition of the same shape, and its index the settings that differ. Gives why that cannot be, if so. */
export async function reword(
  { ownership: { search }, control }: RebuildParts,
  generation: Generation,
  definition: Definition,
): Promise<string | undefined> {
  const { physical, plan } = generation;
  const changes = adjustments(plan.settings, definition.settings);
  let { origin } = generation;
  try {
    await search.putSettings(physical, changes);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    return `the search server refuses its "settings": ${error.message}`;
  }
  // Else they would count as set by hand, and outlive the mapping that set them.
  if (Object.keys(changes).length > 0) {
    const now = await search.readSettings(physical);
    const own = Object.keys(changes).map((name): [string, unknown] => [name, now[name]]);
    origin = { ...origin, settings: { ...origin.settings, ...Object.fromEntries(own) } };
  }
  await updateGeneration(control, generation.id, {
    definition,
    origin,
    plan: { ...plan, settings: definition.settings },
  });
  return undefined;
}
