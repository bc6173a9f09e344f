/** The index of a plan: made anew, or given the mapping of another plan in place. */
import { DERIVED_VECTORS, indexMapping, indexSettings, type Dialect } from '../../mapping/plan/index-mapping.js';
import type { Plan } from '../../mapping/plan/plan.js';
import type { JsonObject } from '../../mapping/read/definition.js';
import { merged, without } from '../../support/collections.js';
import { log } from '../../support/log.js';
import { writeAlias } from '../epochs.js';
import { Refusal } from '../errors.js';
import type { SearchClient } from '../transport/client.js';
import { acknowledged, putIndex, type Mark } from './indexes.js';
import { keepingTemplates } from './learned-types.js';
import { currentMapping, putSettings, readSettings } from './settings.js';

/** What a new index takes from the one whose place it is to have. */
export interface Inheritance {
  /** Dynamic templates that keep the types which it has learned. */
  templates: JsonObject[];
  /** Those that can be given only at its creation. */
  settings: JsonObject;
}

function withKeptTypes(plan: Plan, mappings: JsonObject, kept: JsonObject[] = []): JsonObject {
  if (kept.length === 0) return mappings;
  const listOf = (from?: JsonObject): unknown[] => [from?.dynamic_templates ?? []].flat();
  // The first that matches counts, and the user's own come first.
  return { ...mappings, dynamic_templates: listOf(mappings).toSpliced(listOf(plan.mapping).length, 0, ...kept) };
}

/** Under OpenSearch's segment replication, a replica lags behind a refresh, and so behind a wait. */
const REPLICATION = { 'index.replication.type': 'DOCUMENT' };

/** Offers the plan's mapping, and a plainer one if the server lacks a module. Call it after some request, which shows the engine. */
async function offer(search: SearchClient, plan: Plan, take: (mappings: JsonObject) => Promise<void>): Promise<void> {
  const [dialect, lack]: [Dialect, string] = search.isElasticsearch
    ? ['elasticsearch', 'pattern_replace']
    : ['opensearch', 'knn'];
  await take(indexMapping(plan, dialect)).catch(async (error: unknown) => {
    if (!(error instanceof Refusal) || !error.message.includes(lack)) throw error;
    // A build without the module analysis-common.
    if (search.isElasticsearch) return take(indexMapping(plan, dialect, { patterns: false }));
    await take(indexMapping(plan, 'opensearch-without-knn'));
    const { index } = plan;
    log.warn({ index }, `Index "${index}": OpenSearch has no k-NN plugin, so vectors are mapped as floats.`);
  });
}

export function createIndex(
  search: SearchClient,
  physical: string,
  plan: Plan,
  mark: Mark,
  from?: Inheritance,
): Promise<void> {
  return offer(search, plan, async (mappings) => {
    const own = indexSettings(plan, mappings);
    const put = (settings: JsonObject): Promise<unknown> =>
      putIndex(search, physical, {
        settings,
        mappings: merged(withKeptTypes(plan, mappings, from?.templates), { _meta: { aftercommit: mark } }),
        aliases: { [writeAlias(physical)]: {} },
      }).catch((error: unknown) => {
        // An older plugin has neither that setting nor its fault, and a cluster may dictate how indexes replicate.
        const optional = [DERIVED_VECTORS, ...Object.keys(REPLICATION).filter((name) => !(name in own))];
        const refused = optional.find(
          (name) => name in settings && error instanceof Refusal && error.message.includes(name),
        );
        if (!refused) throw error;
        return put(without(settings, [refused]));
      });
    await put({ ...(!search.isElasticsearch && REPLICATION), ...from?.settings, ...own });
  });
}

export async function alterIndex(search: SearchClient, physical: string, plan: Plan): Promise<void> {
  const [old, settings] = [await currentMapping(search, physical), await readSettings(search, physical)];
  const kept = await keepingTemplates(search, physical, plan);
  await offer(search, plan, async (mappings) => {
    const needed = without(indexSettings({ ...plan, settings: {} }, mappings), [DERIVED_VECTORS]);
    const lacking = Object.entries(needed).filter(
      ([name, value]) => !(name in settings) || Number(settings[name]) < Number(value),
    );
    await putSettings(search, physical, Object.fromEntries(lacking));
    const body = merged({ _meta: old?._meta }, withKeptTypes(plan, mappings, kept));
    await acknowledged(search, { method: 'PUT', path: [physical, '_mapping'], body });
  });
}
