import type { JsonObject } from '../../mapping/read/definition.js';
import type { SearchClient } from '../transport/client.js';

/** With the fields that it has mapped dynamically. `name` is an index, or an alias of one. */
export async function currentMapping(search: SearchClient, name: string): Promise<JsonObject | undefined> {
  const reply = await search.optional<Record<string, { mappings?: JsonObject }>>({
    method: 'GET',
    path: [name, '_mapping'],
  });
  return Object.values(reply ?? {})[0]?.mappings;
}
