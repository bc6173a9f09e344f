/** The only file that knows what earlier releases stored. All else sees today's format. */

import { type Plan, type Selection, routingColumns } from '../mapping/plan/plan.js';
import type { JsonObject } from '../mapping/read/definition.js';
import { hasSameHistory } from './holder.js';
import type { Origin, Home, Holder } from './stored.js';

/** A side index of format 2 has no stored field. Its `_source` is the entry, or holds one that was written since. */
export function entryInSource(source: JsonObject): JsonObject {
  return typeof source.aftercommit === 'string' ? (JSON.parse(source.aftercommit) as JsonObject) : source;
}

/** Up to format 2, a plain plan had no selection and kept its filter on the root, where any other had a marker. */
export function upgradedPlan(plan: Omit<Plan, 'selection'> & Partial<Plan>): Plan {
  const { where, ...root } = plan.root;
  const plain = (): Selection => ({ ...plan.root, id: plan.id.map(({ name }) => name), routing: routingColumns(plan) });
  return { ...plan, root, selection: plan.selection ?? plain() };
}

/** Of an index's first settings, format 1 kept only those that it restored after the load. */
export function upgradedOrigin(origin: Partial<Origin> | null, finalSettings: JsonObject): Origin {
  return { settings: finalSettings, ...origin };
}

/**
 * Up to format 2, a term's start recorded `SYSTEM-TIMELINE-DATABASE`, which a start clears now. Format 1 had no home beside
 * that, and so knew no address.
 */
export function upgradedHome(home: Home | null, lineage: string | null, here: Holder): Home | null {
  if (lineage === null) return home;
  const [, systemIdentifier = '', timeline = '', databaseId] = /^(.*)-(\w+)-(\d+)$/.exec(lineage) ?? [];
  const led = { systemIdentifier, timeline: Number.parseInt(timeline, 16), databaseId: Number(databaseId) };
  if (home) return { ...home, ...led };
  return hasSameHistory(here, { ...here, ...led }) ? here : { ...here, ...led, database: '', startedAt: 0 };
}
