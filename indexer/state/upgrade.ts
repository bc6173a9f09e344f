/** The only file that knows what earlier releases stored. All else sees today's format. */

import type { JsonObject } from '../mapping/read/definition.js';

/** A side index of format 2 has no stored field. Its `_source` is the entry, or holds one that was written since. */
export function entryInSource(source: JsonObject): JsonObject {
  return typeof source.aftercommit === 'string' ? (JSON.parse(source.aftercommit) as JsonObject) : source;
}
