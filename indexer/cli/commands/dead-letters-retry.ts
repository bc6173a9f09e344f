import { JOB_KEYS, jobFor } from '../../documents/job.js';
import { countLetters, lettersAfter } from '../../state/dead-letters.js';
import { readGenerations } from '../../state/generations.js';
import type { Action } from '../invocation.js';
import { directWriter } from '../lead-meanwhile.js';
import { count } from '../../support/format.js';
import { printLines } from '../output.js';
import { partOf, withTenants } from '../../state/parts.js';
import { groupedBy } from '../../support/collections.js';
import { openInstalled } from '../installed.js';

export const action: Action = async (invocation) => {
  const { runtime, ownership } = await openInstalled(invocation);
  const { store, search } = runtime;
  const before = await countLetters(store);
  const writer = await directWriter(invocation, runtime);
  for (const stored of await readGenerations(store)) {
    const generation = await withTenants(store, stored);
    const { id, index, phase, frozen, physical } = generation;
    if (phase === 'retired' || frozen) continue;
    await ownership.require(index);
    let letters = await lettersAfter(store, id, '', JOB_KEYS);
    if (letters.length === 0) continue;
    for (; letters.length > 0; letters = await lettersAfter(store, id, letters.at(-1)!.id, JOB_KEYS))
      for (const [tenant, own] of groupedBy(letters, (letter) => letter.tenant ?? undefined))
        if (partOf(generation, tenant)?.frozen === false)
          await writer.run(jobFor(id, { tenant, changed: own.map(({ key }) => key) }));
    await search.refresh(physical);
  }
  const left = await countLetters(store);
  printLines(`Retried ${count(before)}; ${count(left)} still failing.`);
  return left === 0 ? 0 : 1;
};
