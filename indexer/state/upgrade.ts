/** The only file that knows what earlier releases stored. All else sees today's format. */

import pg from 'pg';
import { type Plan, type Selection, type Use, type Way, routingColumns } from '../mapping/plan/plan.js';
import type { JsonObject } from '../mapping/read/definition.js';
import { hasSameHistory } from './holder.js';
import type { Origin, Home, Holder } from './stored.js';
import { wayRootsSql } from '../mapping/sql/way-sql.js';
import { describe } from '../postgres/describe.js';
import type { Session } from '../postgres/session.js';
import { canonicalJson } from '../support/collections.js';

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

export const MISTYPED = 'an earlier release compared a value as another type, and may have missed changes';

const DECISIVE =
  /:(funcid|opfuncid|aggfnoid|inputcollid|consttype) \d+|\{(COERCEVIAIO|ARRAYCOERCEEXPR|ROWCOMPAREEXPR) /g;

/** The functions, collations and types of constants that the server chooses for a way. */
async function choicesFor(session: Session, plan: Plan, way: Way): Promise<string | undefined> {
  try {
    const { tree } = await describe(session, wayRootsSql(plan, way, way.routes), { withTree: true });
    return tree.match(DECISIVE)?.sort().join();
  } catch (error) {
    if (error instanceof pg.DatabaseError) return undefined;
    throw error;
  }
}

/** Up to format 2, a way was written with no care for types, and so had no such mark. */
export function mayBeMistyped({ uses }: Plan): boolean {
  return uses !== undefined && !uses.some(({ way }) => way.keepsTypes);
}

/**
 * Whether a stored plan has a way that asks something else than its query. Most such ways are only spelled otherwise than
 * `today`'s, so the server is asked.
 */
export async function isMistyped(session: Session, stored: Plan, today: () => Promise<Use[]>): Promise<boolean> {
  for (const [at, { way }] of (mayBeMistyped(stored) ? await today() : []).entries()) {
    const old = stored.uses?.[at]?.way;
    if (!old || !way.keepsTypes || canonicalJson({ ...old, keepsTypes: true }) === canonicalJson(way)) continue;
    if ((await choicesFor(session, stored, old)) !== (await choicesFor(session, stored, way))) return true;
  }
  return false;
}
