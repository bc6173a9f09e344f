/** The digests that tell two plans apart. */
import { hash } from 'node:crypto';
import { canonicalJson } from '../../support/collections.js';
import { type Plan, isGlobal } from './plan.js';
import { splitSettings } from './settings.js';

/** Leaves out how the documents are found and asked for, which a new unique index or a new release may change, and the settings that can be adjusted in place. */
export function shapeOf(plan: Plan): string {
  const uses = plan.uses?.map(({ way, ...rows }) => ({ ...rows, global: isGlobal(way) }));
  const selection = { ...plan.selection, byKey: undefined };
  const id = plan.id.map(({ name, cast, nullable }) => ({ name, cast, nullable }));
  const views = plan.views?.map(({ table, digest }) => ({ table, digest }));
  const settings = splitSettings(plan.settings).fixed;
  const leftOut = {
    keys: plan.keys?.roots,
    standIn: undefined,
    inlined: undefined,
    clock: undefined,
    tenants: undefined,
  };
  return hash('sha256', canonicalJson({ ...plan, id, uses, selection, views, settings, ...leftOut }));
}

/** The digest of the code that its documents go through. */
export function codeOf({ transform, standIn }: Plan): string | undefined {
  return standIn ?? transform;
}

/**
 * Names the queues and slots of a plan whose jobs not every process can do, and which may take long. So only workers
 * with its code get them, and no other index waits behind them.
 */
export function trackOf(plan: Plan): string | undefined {
  if (!plan.transform && !plan.embeds) return undefined;
  return hash('sha256', `${plan.index} ${codeOf(plan)}`).slice(0, 16);
}
