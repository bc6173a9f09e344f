import type { JsonObject } from '../read/definition.js';
import { asWholeNumber, WITHOUT_PADDING } from './normalizers.js';
import type { ValueType } from './plan.js';

/** `opensearch-without-knn` has no vector type, so vectors are kept as floats. */
export type Dialect = 'elasticsearch' | 'opensearch' | 'opensearch-without-knn';

/** The longest keyword that fits Lucene's term limit, at four bytes a character. */
export const KEYWORD = { type: 'keyword', ignore_above: 8191 };
export const TEXT = { type: 'text', fields: { keyword: { type: 'keyword', ignore_above: 256 } } };
const CASELESS_TEXT = { ...TEXT, fields: { keyword: { ...TEXT.fields.keyword, normalizer: 'lowercase' } } };
const DIGITS_OF_A_LONG = 18;

/** What decides a value's mapping besides its type. */
export interface Circumstances {
  dialect: Dialect;
  /** The server has `pattern_replace`, as every full distribution does. */
  patterns: boolean;
  inList: boolean;
  /** A transform may put a fraction where the column has a whole number. */
  isTransformed: boolean;
}

/** No numeric type of the search servers holds more than 64 bits. Sums and averages take the subfield. */
function wholeNumberMapping(digits: number, patterns: boolean): JsonObject {
  if (digits <= DIGITS_OF_A_LONG) return { type: 'long' };
  const number = { type: 'double', ignore_malformed: true };
  return { type: 'keyword', ...(patterns && { normalizer: asWholeNumber(digits) }), fields: { number } };
}

/** The engines have one type under two names, and only Elasticsearch's takes these parameters. */
export function inDialect(mapping: JsonObject, dialect: Dialect): JsonObject {
  if (dialect === 'elasticsearch') return mapping.type === 'flat_object' ? { ...mapping, type: 'flattened' } : mapping;
  const { ignore_above: longest, depth_limit: deepest, ...rest } = mapping;
  return mapping.type === 'flattened' ? { ...rest, type: 'flat_object' } : mapping;
}

function vectorMapping(dimensions: number | undefined, dialect: Dialect): JsonObject {
  if (dialect === 'elasticsearch') return { type: 'dense_vector', ...(dimensions && { dims: dimensions }) };
  return dialect === 'opensearch' && dimensions ? { type: 'knn_vector', dimension: dimensions } : { type: 'float' };
}

export function typeMapping(type: ValueType, around: Circumstances): JsonObject {
  const { dialect, patterns, inList, isTransformed } = around;
  switch (type.kind) {
    case 'short':
    case 'integer':
      return { type: isTransformed ? 'double' : type.kind };
    case 'double':
      return type.wholeDigits ? wholeNumberMapping(type.wholeDigits, patterns) : { type: 'double' };
    case 'long':
    case 'float':
    case 'boolean':
    case 'date':
      return { type: type.kind };
    case 'money':
      return { type: 'double' };
    case 'text':
      return type.isCaseless ? CASELESS_TEXT : TEXT;
    case 'keyword':
      return type.isPadded && patterns ? { ...KEYWORD, normalizer: WITHOUT_PADDING } : KEYWORD;
    case 'interval':
    case 'other':
      return KEYWORD;
    case 'bytea':
      return { type: 'binary' };
    case 'inet':
      return { type: 'ip' };
    case 'json':
    case 'jsonb':
      return { type: 'object', enabled: false };
    case 'point':
    case 'postgis-point':
      return { type: 'geo_point' };
    case 'vector':
      // A vector field takes one vector a document.
      return inList ? { type: 'float' } : vectorMapping(type.dimensions, dialect);
    case 'range':
      return { type: `${type.element.kind === 'short' ? 'integer' : type.element.kind}_range` };
    case 'array':
    case 'multirange':
      return typeMapping(type.element, { ...around, inList: true });
  }
}
