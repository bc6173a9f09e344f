import { indexMapping } from '../../mapping/plan/index-mapping.js';
import type { Plan } from '../../mapping/plan/plan.js';
import { TEXT } from '../../mapping/plan/type-mapping.js';
import type { JsonObject } from '../../mapping/read/definition.js';
import { isRecord } from '../../support/collections.js';
import type { SearchClient } from '../transport/client.js';
import { currentMapping } from './settings.js';
import { refresh } from './indexes.js';

/** By a field's type, what a first value could be taken for that would hold less. */
const NARROWER: Record<string, string[]> = {
  long: ['long'],
  float: ['long'],
  half_float: ['long'],
  scaled_float: ['long'],
  double: ['long', 'double'],
  text: ['date', 'long', 'double', 'boolean'],
};

function fieldsOf(mapping: unknown): JsonObject {
  return isRecord(mapping) && isRecord(mapping.properties) ? mapping.properties : {};
}

/** The fields of the old mapping that the new one leaves to be learned, by their paths. */
function* undeclared(old: JsonObject, declared: unknown, prefix = ''): Generator<[string, JsonObject]> {
  if (
    isRecord(declared) &&
    (declared.enabled === false || !['object', 'nested', undefined].includes(declared.type as string))
  )
    return;
  for (const [name, field] of Object.entries(fieldsOf(old))) {
    const own = Object.hasOwn(fieldsOf(declared), name) ? fieldsOf(declared)[name] : undefined;
    if (!isRecord(field)) continue;
    if (field.properties) yield* undeclared(field, own, `${prefix}${name}.`);
    else if (!own) yield [prefix + name, field];
  }
}

/** A whole number is otherwise learned as a double, which holds fractions, and all digits up to this. */
const EXACT_IN_A_DOUBLE = Number.MAX_SAFE_INTEGER;

async function holdsLargeNumbers(search: SearchClient, index: string, path: string): Promise<boolean> {
  const should = [{ gt: EXACT_IN_A_DOUBLE }, { lt: -EXACT_IN_A_DOUBLE }].map((bound) => ({ range: { [path]: bound } }));
  const body = { query: { bool: { should } } };
  await refresh(search, index);
  return (await search.json<{ count: number }>({ method: 'POST', path: [index, '_count'], body })).count > 0;
}

/**
 * Dynamic mapping goes by the first value that it meets, and a rebuild meets another one first. These templates give a field
 * the type that it has in the old index, wherever the new guess would hold less.
 */
export async function keepingTemplates(search: SearchClient, old: string, plan: Plan): Promise<JsonObject[]> {
  const mayCome = (path: string): boolean =>
    !!(plan.transform ?? plan.pipeline) || plan.fields.some(({ name }) => `${path}.`.startsWith(`${name}.`));
  const templates: JsonObject[] = [];
  for (const [path, field] of undeclared(
    (await currentMapping(search, old)) ?? {},
    indexMapping(plan, search.isElasticsearch ? 'elasticsearch' : 'opensearch'),
  )) {
    const { type, scaling_factor, fields: inner } = field;
    if (!mayCome(path) || (type === 'long' && !(await holdsLargeNumbers(search, old, path)))) continue;
    // Its other parameters may name analyzers that the new index lacks.
    const mapping = type === 'text' && inner ? TEXT : { type, scaling_factor };
    for (const guess of NARROWER[String(type)] ?? [])
      templates.push({ [`aftercommit ${guess} ${path}`]: { path_match: path, match_mapping_type: guess, mapping } });
  }
  return templates;
}
