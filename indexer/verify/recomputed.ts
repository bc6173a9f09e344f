import { presencePlans } from '../dispatch/surviving-rows.js';
import type { Plan } from '../mapping/plan/plan.js';
import type { Queryable } from '../postgres/sql.js';
import type { Generation } from '../state/generations.js';

/** An index whose documents are those of the last time of `recompute`, and so may differ from the present ones. */
export interface Recomputed {
  /** Why only ids are compared. */
  reason: string;
  /** Given if the clock may also show or hide any row. It asks only whether a root is there. */
  rootsPlan?: Plan;
}

export async function recomputedOf(db: Queryable, generation: Generation): Promise<Recomputed | undefined> {
  const { plan, definition } = generation;
  // Nothing tells what a transform makes of the clock.
  const unfollowed = definition.recompute && plan.transform ? 'ids' : plan.clock?.unfollowed;
  const reason = 'it moves with the clock between two times of "recompute"';
  if (unfollowed !== 'ids') return unfollowed && { reason };
  const [, rootsPlan] = await presencePlans(db, generation);
  return { reason: `${reason}. So may the set of documents, and only those without a row count`, rootsPlan };
}
