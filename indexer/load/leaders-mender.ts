import type { Generation } from '../state/generations.js';
import type { Expected } from '../verify/expected.js';
import { Mender } from '../verify/mender.js';
import type { RebuildParts } from './parts.js';
import { orphans } from '../verify/orphans.js';

/** It mends through jobs, behind live changes. */
export function leadersMender(
  { store, dispatcher, ownership: { search } }: RebuildParts,
  generation: Generation,
  expected: Expected,
  signal: AbortSignal,
): Mender {
  return new Mender({ store, search }, generation, expected, {
    run: (job) => dispatcher.complete(generation, job, 'background', signal),
    deleting: (work) => dispatcher.deleting(generation, work),
  });
}

/** Gives how many there were. */
export async function removeOrphans(
  { store, dispatcher, ownership: { search } }: RebuildParts,
  generation: Generation,
): Promise<number> {
  let count = 0;
  for await (const { length } of orphans({ store, search }, generation, (work) =>
    dispatcher.deleting(generation, work),
  ))
    count += length;
  return count;
}
