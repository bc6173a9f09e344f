import { isRecord, merged } from '../../support/collections.js';
import type { Embed, JsonObject } from '../read/definition.js';
import { numberTemplates } from './dynamic-numbers.js';
import { normalizerSettings } from './normalizers.js';
import type { Field, Plan } from './plan.js';
import { flatSettings } from './settings.js';
import { inDialect, typeMapping, type Circumstances, type Dialect } from './type-mapping.js';

export { TEXT, type Dialect } from './type-mapping.js';

/** Leaves a field, or the fields of an object that have no mapping of their own, to the server's dynamic mapping. */
export const DYNAMIC = { type: 'dynamic' };
const DEFAULT_LIMITS = { fields: 1000, depth: 20, nested: 50 };

/** Lucene's engine is in every build of OpenSearch's plugin, and can filter while it searches. */
function embedMapping({ dimensions, chunk, mapping }: Embed, dialect: Dialect): JsonObject {
  const derived = {
    elasticsearch: { type: 'dense_vector', dims: dimensions, index: true, similarity: 'cosine' },
    opensearch: {
      type: 'knn_vector',
      dimension: dimensions,
      method: { name: 'hnsw', engine: 'lucene', space_type: 'cosinesimil' },
    },
    'opensearch-without-knn': { type: 'float', index: false, doc_values: false },
  }[dialect];
  // A vector that is not indexed is only stored, and neither engine then takes the parameters of a search.
  const stored =
    dialect === 'elasticsearch' ? { type: 'dense_vector', dims: dimensions } : { type: 'float', doc_values: false };
  const vector = mapping?.type ? mapping : merged(mapping?.index === false ? stored : derived, mapping);
  return chunk ? { type: 'nested', properties: { text: { type: 'text' }, vector } } : vector;
}

/** A mapping on a JSON value says how to search it, which a disabled object would ignore. */
function searchable(derived: JsonObject): JsonObject {
  return derived.enabled === false ? { type: 'object' } : derived;
}

export function isDynamic(mapping: JsonObject | undefined): boolean {
  return mapping?.type === DYNAMIC.type;
}

function holdsFields({ type }: JsonObject): boolean {
  return !type || type === 'object' || type === 'nested' || type === DYNAMIC.type;
}

/** What a field takes over from the objects around it. */
interface Surroundings extends Circumstances {
  dynamic: boolean;
}

function fieldMapping({ relation, value, mapping }: Field, around: Surroundings): JsonObject {
  const nested = relation?.nested === true || mapping?.type === 'nested';
  const inList = !nested && (around.inList || (relation?.many === true && value.kind !== 'aggregate'));
  const dynamic = around.dynamic || isDynamic(mapping);
  if (value.kind === 'object') {
    if (mapping && !nested && !holdsFields(mapping)) return inDialect(mapping, around.dialect);
    const derived = { properties: properties(value.fields, { ...around, inList, dynamic }) };
    const type = nested ? { type: 'nested' } : dynamic && DYNAMIC;
    return merged({ ...type, ...derived }, isDynamic(mapping) ? { ...mapping, ...type } : mapping);
  }
  if (mapping?.type) return inDialect(mapping, around.dialect);
  const derived = typeMapping(value.type, { ...around, inList });
  if (mapping) return merged(searchable(derived), mapping);
  return dynamic ? DYNAMIC : derived;
}

function properties(fields: Field[], around: Surroundings): JsonObject {
  return Object.fromEntries(fields.map((field) => [field.name, fieldMapping(field, around)]));
}

/** As on a field, a property that the user gives a type replaces the derived one. */
function withAdditions(derived: JsonObject, additions: JsonObject): JsonObject {
  if (additions.type && additions.type !== 'object' && additions.type !== 'nested') return additions;
  const result = merged(searchable(derived), additions);
  const [own, added] = [derived.properties, additions.properties];
  if (!isRecord(own) || !isRecord(added)) return result;
  const both = Object.entries(added).map(([name, addition]) => {
    const present = own[name];
    return [name, isRecord(present) && isRecord(addition) ? withAdditions(present, addition) : addition];
  });
  return { ...result, properties: { ...own, ...Object.fromEntries(both) } };
}

/** With the fields that are left to dynamic mapping. */
export function declaredMapping(plan: Plan, dialect: Dialect, { patterns = true } = {}): JsonObject {
  const { fields, embeds = [], mapping = {}, transform } = plan;
  const { type, ...rest } = mapping;
  const dynamic = type === DYNAMIC.type;
  const vectors = Object.fromEntries(embeds.map((embed) => [embed.name, embedMapping(embed, dialect)]));
  const around = { dialect, patterns, inList: false, dynamic, isTransformed: transform !== undefined };
  const derived = { properties: { ...properties(fields, around), ...vectors } };
  return withAdditions(derived, dynamic ? rest : mapping);
}

/** An object that is left to dynamic mapping stays only for what is declared inside it. */
function withoutDynamic(mapping: JsonObject): JsonObject {
  if (!isRecord(mapping.properties)) return mapping;
  const kept = Object.entries(mapping.properties).flatMap(([name, field]): [string, unknown][] => {
    if (!isRecord(field)) return [[name, field]];
    const inner = withoutDynamic(field);
    if (!isDynamic(inner)) return [[name, inner]];
    const said = Object.entries(inner).filter(
      ([key, value]) => key !== 'type' && !(isRecord(value) && Object.keys(value).length === 0),
    );
    return said.length > 0 ? [[name, Object.fromEntries(said)]] : [];
  });
  return { ...mapping, properties: Object.fromEntries(kept) };
}

/** The user's dynamic templates come first, as the first that fits a field counts. */
export function indexMapping(plan: Plan, dialect: Dialect, options: { patterns?: boolean } = {}): JsonObject {
  const declared = declaredMapping(plan, dialect, options);
  const mapping = withoutDynamic(declared);
  const ours = numberTemplates(plan, declared);
  return ours.length > 0 ? { ...mapping, dynamic_templates: [mapping.dynamic_templates ?? [], ours].flat() } : mapping;
}

function* allFields(
  mapping: JsonObject,
  depth = 1,
  inNested = false,
): Generator<{ type: unknown; normalizer: unknown; depth: number; inNested: boolean }> {
  for (const group of [mapping.properties, mapping.fields]) {
    for (const field of isRecord(group) ? Object.values(group).filter(isRecord) : []) {
      yield { type: field.type, normalizer: field.normalizer, depth, inNested };
      yield* allFields(field, depth + 1, inNested || field.type === 'nested');
    }
  }
}

/** With it, OpenSearch 3.6 reads a document back with the nested vectors of another, if one between them has none. */
export const DERIVED_VECTORS = 'index.knn.derived_source.enabled';

/** The user's settings, over those without which the server would refuse the mapping. */
export function indexSettings(plan: Plan, mapping: JsonObject): JsonObject {
  const fields = [...allFields(mapping)];
  const depth = fields.reduce((deepest, field) => Math.max(deepest, field.depth), 0);
  const nested = fields.filter(({ type }) => type === 'nested').length;
  return {
    ...(fields.length > DEFAULT_LIMITS.fields && { 'index.mapping.total_fields.limit': fields.length + 1000 }),
    ...(depth > DEFAULT_LIMITS.depth && { 'index.mapping.depth.limit': depth }),
    ...(nested > DEFAULT_LIMITS.nested && { 'index.mapping.nested_fields.limit': nested }),
    ...(fields.some(({ type }) => type === 'knn_vector') && { 'index.knn': true }),
    ...(fields.some(({ type, inNested }) => type === 'knn_vector' && inNested) && { [DERIVED_VECTORS]: false }),
    ...Object.fromEntries(fields.flatMap(({ normalizer }) => Object.entries(normalizerSettings(normalizer)))),
    ...Object.fromEntries(flatSettings(plan.settings ?? {})),
  };
}
