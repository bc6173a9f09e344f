import type { Generation } from '../state/generations.js';
import type { Expected } from '../verify/expected.js';
import { Mender } from '../verify/mender.js';
import type { RebuildParts } from './parts.js';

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
