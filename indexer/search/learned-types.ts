import { TEXT } from '../mapping/plan/index-mapping.js';
import type { JsonObject } from '../mapping/read/definition.js';
import { isRecord } from '../support/collections.js';
import type { SearchClient } from './client.js';

export async function readMapping(search: SearchClient, physical: string): Promise<JsonObject> {
  const reply = await search.optional<Record<string, { mappings: JsonObject }>>({
    method: 'GET',
    path: [physical, '_mapping'],
  });
  return reply?.[physical]?.mappings ?? {};
}

/** By a field's type, what a first value could be taken for that would hold less. */
const NARROWER: Record<string, string[]> = {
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

/**
 * Dynamic mapping goes by the first value that it meets, and a rebuild meets another one first. These templates give a field
 * the type that it had, wherever the new guess would hold less. `mayCome` tells the top-level names that documents can have.
 */
export function keepingTemplates(
  old: JsonObject,
  declared: JsonObject,
  mayCome: (path: string) => boolean,
): JsonObject[] {
  const fields = [...undeclared(old, declared)].filter(([path]) => mayCome(path));
  return fields.flatMap(([path, { type, scaling_factor, fields: inner }]) =>
    (NARROWER[String(type)] ?? []).map((guess) => {
      // Its other parameters may name analyzers that the new index lacks.
      const mapping = type === 'text' ? (inner ? TEXT : { type }) : { type, scaling_factor };
      return { [`aftercommit ${guess} ${path}`]: { path_match: path, match_mapping_type: guess, mapping } };
    }),
  );
}
