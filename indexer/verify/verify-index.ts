// This folder compares an index with the database, and repairs what differs.
import { DirectWriter } from '../documents/run-directly.js';
import { lettersAmong } from '../state/dead-letters.js';
import { readGeneration, type Generation } from '../state/generations.js';
import { Comparison, type ComparisonParts, type Difference } from './comparison.js';
import { Mender } from './mender.js';
import { recomputedOf } from './recomputed.js';

const EXAMPLES = 10;

export interface Verdict {
  index: string;
  checked: number;
  /** Given if only ids could be compared. */
  idsOnlyBecause?: string;
  missing: number;
  stale: number;
  extra: number;
  examples: Record<Difference['kind'], string[]>;
  /** With repair: differences that rewriting their documents did not remove. A leader's repair does, unless they are dead letters. */
  unrepaired: number;
  deadLetters: number;
}

export async function verifyIndex(
  parts: ComparisonParts,
  generation: Generation,
  writer?: DirectWriter,
): Promise<Verdict> {
  const source = await parts.search.readStoredSource(parts.alias, parts.plan.pipeline);
  const recomputed = await recomputedOf(parts.pool, generation);
  const comparison = new Comparison({ ...parts, recomputed }, source);
  const verdict: Verdict = {
    index: generation.index,
    checked: 0,

    idsOnlyBecause: source.altered ?? recomputed?.reason,
    missing: 0,
    stale: 0,
    extra: 0,
    examples: { missing: [], stale: [], extra: [] },
    unrepaired: 0,
    deadLetters: 0,
  };
  for await (const differences of comparison.differences()) {
    for (const { kind, id } of differences) if (++verdict[kind] <= EXAMPLES) verdict.examples[kind].push(id);
    if (!writer || differences.length === 0) continue;
    const store = writer.presence;
    const mender = new Mender({ store, search: parts.search }, generation, comparison.expected, {
      run: (job) => writer.run(job),
      deleting: (work) => writer.asWriter(generation.id, work),
    });
    await mender.mend(differences).catch(async (error: unknown) => {
      // A version that calls for a new epoch is left to a leader.
      if (!(await readGeneration(store, generation.id))?.isDoubted) throw error;
    });
    const left = await comparison.confirm(differences);
    const own = left.filter(({ key }) => key).map(({ id }) => id);
    verdict.unrepaired += left.length;
    verdict.deadLetters += (await lettersAmong(store, generation.id, own)).length;
  }
  return { ...verdict, checked: comparison.checked };
}
