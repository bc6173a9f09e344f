import type { JsonObject } from '../../mapping/read/definition.js';
import type { SearchClient } from '../transport/client.js';
import { Refusal } from '../errors.js';
import { acknowledged } from './indexes.js';

export async function readSettings(search: SearchClient, physical: string): Promise<JsonObject> {
  const request = { path: [physical, '_settings'], query: { flat_settings: true } };
  const reply = await search.json<Record<string, { settings: JsonObject }>>({ method: 'GET', ...request });
  return reply[physical]?.settings ?? {};
}

export async function putSettings(search: SearchClient, physical: string, body: JsonObject): Promise<void> {
  if (Object.keys(body).length > 0) await acknowledged(search, { method: 'PUT', path: [physical, '_settings'], body });
}

export async function putAcceptedSettings(
  search: SearchClient,
  physical: string,
  settings: JsonObject,
): Promise<string[]> {
  try {
    await putSettings(search, physical, settings);
    return [];
  } catch (error) {
    if (!(error instanceof Refusal) || error.type === 'index_not_found_exception') throw error;
  }
  const entries = Object.entries(settings);
  if (entries.length === 1) return Object.keys(settings);
  const refused: string[] = [];
  for (const [name, value] of entries)
    refused.push(...(await putAcceptedSettings(search, physical, { [name]: value })));
  return refused;
}

/** Refresh and replicas are off during a load. */
export const LOAD_SETTINGS = { 'index.refresh_interval': '-1', 'index.number_of_replicas': 0 };

/** What a new index gets unless its mapping says otherwise, and where the server takes it. */
export const SAFE_SETTINGS = {
  // A delete must be remembered for longer than a request can wait inside the cluster, or a process takes to come back.
  'index.gc_deletes': '5m',
};

/** With the fields that it has mapped dynamically. `name` is an index, or an alias of one. */
export async function currentMapping(search: SearchClient, name: string): Promise<JsonObject | undefined> {
  const reply = await search.optional<Record<string, { mappings?: JsonObject }>>({
    method: 'GET',
    path: [name, '_mapping'],
  });
  return Object.values(reply ?? {})[0]?.mappings;
}
