import { fieldsByPath, learnsFields } from '../mapping/plan/dynamic-numbers.js';
import { declaredMapping, indexMapping } from '../mapping/plan/index-mapping.js';
import { MismatchFinder, type Shaped } from '../mapping/plan/mismatch.js';
import type { Plan } from '../mapping/plan/plan.js';
import type { JsonObject } from '../mapping/read/definition.js';

/** Gives the mapping that an index has now, if the index is there. */
export type ReadMapping = () => Promise<JsonObject | undefined>;

/** Without a transform, a document with no fraction and no long number need not be parsed. */
const MAY_MISMATCH = /\d\.\d|\de-|\d{16}/;

/**
 * For a plan whose values may have other types than its columns: gives each document's mismatch, if it has one. Without
 * `readMapping`, they are held against the index as it would be created.
 */
export function mismatches(
  plan: Plan,
  readMapping?: ReadMapping,
): ((documents: Shaped[]) => Promise<(string | undefined)[]>) | undefined {
  if (!learnsFields(plan, declaredMapping(plan, 'elasticsearch'))) return undefined;
  const created = indexMapping(plan, 'elasticsearch');
  const declared = fieldsByPath(created);
  let index: JsonObject | undefined;
  const findAll = (documents: Shaped[]): [(string | undefined)[], boolean] => {
    const finder = new MismatchFinder(declared, index ?? created);
    const found = documents.map((one) =>
      plan.transform || MAY_MISMATCH.test(one.json) ? finder.find(one) : undefined,
    );
    return [found, finder.metNewField];
  };
  return async (documents) => {
    // A field's type never changes, so the server is asked again only about new fields.
    const [found, metNewField] = index ? findAll(documents) : [[], true];
    if (!metNewField) return found;
    index = (await readMapping?.()) ?? index ?? created;
    return findAll(documents)[0];
  };
}
