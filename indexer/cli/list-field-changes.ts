import type { Runtime } from '../service/runtime.js';
import { declaredMapping } from '../mapping/plan/index-mapping.js';
import type { Plan } from '../mapping/plan/plan.js';
import { fieldChanges } from '../onboarding/field-changes.js';
import { findPredecessors } from '../load/predecessors.js';
import { printLines } from './output.js';

/** For each index that is not ours and holds the plan's name, prints what the application's queries would lose. */
export async function listFieldChanges({ ownership, store, search }: Runtime, plan: Plan): Promise<void> {
  const isAnothers = (await ownership.standing(plan.index)).kind === 'foreign';
  const holders = await findPredecessors({ ownership, control: store }, plan.index, { replace: true });
  for (const { name } of holders.filter(({ foreign }) => foreign || isAnothers)) {
    const changes = fieldChanges((await search.currentMapping(name)) ?? {}, declaredMapping(plan, search.dialect));
    printLines(
      changes.length > 0
        ? `Fields of ${name} that the new index lacks, or types otherwise:`
        : `The new index has every field of ${name}, with the same type.`,
      ...changes.map((change) => `  ${change}`),
    );
  }
}
