import type { JsonObject } from '../../mapping/read/definition.js';
import type { SearchClient } from '../transport/client.js';
import { acknowledged, type Aliases } from './indexes.js';

export function additions(index: string, aliases: Aliases): JsonObject[] {
  return Object.entries(aliases).map(([alias, options]) => ({ add: { ...options, index, alias } }));
}

export function removals(index: string, aliases: string[]): JsonObject[] {
  return aliases.map((alias) => ({ remove: { index, alias } }));
}

export async function changeAliases(search: SearchClient, actions: JsonObject[]): Promise<void> {
  if (actions.length > 0) await acknowledged(search, { method: 'POST', path: ['_aliases'], body: { actions } });
}
