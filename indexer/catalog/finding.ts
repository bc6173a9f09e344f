/** Holds a generation against what its definition means now. */
import { poolingChange } from '../embed/poolings.js';
import type { Plan } from '../mapping/plan/plan.js';
import { shapeOf } from '../mapping/plan/shape.js';
import { quotedTable, tableLabel } from '../postgres/sql.js';
import type { InspectedTable } from '../setup/inspect-tables.js';
import type { Generation } from '../state/generations.js';
import type { Drift, Storage } from '../state/stored.js';
import { mayBeMistyped, MISTYPED } from '../state/upgrade.js';
import type { Inspection } from './inspection.js';
import { dependencyChange, memberDrifts, storageChange, storageOf, unloggedArrivals } from './storage-changes.js';

/** What a definition means for the catalog as it is now. */
export type Resolution = { problem: string; lacksTenants?: 'any' | 'fitting' } | FittingResolution;

export interface FittingResolution {
  problem?: undefined;
  plan: Plan;
  shape: string;
  tables: InspectedTable[];
  /** The ways of the index's stored plan could miss a change. */
  mendsWays?: boolean;
}

/** What has become of a generation: a `problem` stops its writes; a `cause` calls for a successor, `drifts` for a repair. */
export type Finding = { problem: string } | { problem?: undefined; cause?: string; storage: Storage; drifts: Drift[] };

function viewChange(before: Plan, now: Plan): string | undefined {
  const replaced = before.views?.find(({ table, digest }) =>
    now.views?.some((view) => quotedTable(view.table) === quotedTable(table) && view.digest !== digest),
  );
  return replaced && `the view "${tableLabel(replaced.table)}" was replaced`;
}

export async function findingOf(
  generation: Generation,
  target: FittingResolution,
  inspection: Inspection,
): Promise<Finding> {
  let cause = viewChange(generation.plan, target.plan) ?? poolingChange(generation.plan, target.plan);
  const drifts: Drift[] = [];
  for (const table of target.tables) {
    const before = generation.storage[quotedTable(table.needs.table)];
    cause ??= storageChange(before, table);
    if (!before || cause) continue;
    drifts.push(
      ...memberDrifts(generation.plan, before, table, await inspection.filled(unloggedArrivals(before, table))),
    );
  }
  if (target.shape !== shapeOf(generation.plan)) cause ??= 'a type, key or function that the mapping uses was changed';
  if (target.mendsWays && mayBeMistyped(generation.plan)) cause ??= MISTYPED;
  cause ??= dependencyChange(generation.storage, target.tables);
  return { cause, drifts, storage: storageOf(target.tables) };
}
