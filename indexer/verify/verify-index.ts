// This folder compares an index with the database, and repairs what differs.
import { DirectWriter } from '../documents/run-directly.js';
import { lettersAmong } from '../state/dead-letters.js';
import { readGeneration, type Generation } from '../state/generations.js';
import { Comparison, type Difference } from './comparison.js';
import { Mender } from './mender.js';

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

/** For a command, which writes by itself. */
export function directMender({ parts, expected }: Comparison, generation: Generation, writer: DirectWriter): Mender {
  return new Mender({ store: writer.presence, search: parts.search }, generation, expected, {
    run: (job) => writer.run(job),
    deleting: (work) => writer.asWriter(generation.id, work),
  });
}

export async function verifyIndex(
  comparison: Comparison,
  generation: Generation,
  writer?: DirectWriter,
): Promise<Verdict> {
  const verdict: Verdict = {
    index: generation.index,
    checked: 0,
    idsOnlyBecause: comparison.idsOnlyBecause,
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
    await directMender(comparison, generation, writer)
      .mend(differences)
      .catch(async (error: unknown) => {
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
