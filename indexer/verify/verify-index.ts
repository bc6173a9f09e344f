// This folder compares an index with the database, and repairs what differs.
import { jobFor } from '../documents/job.js';
import { DirectWriter } from '../documents/run-directly.js';
import { documentId, keyOfId } from '../mapping/plan/document-id.js';
import { lettersAmong } from '../state/dead-letters.js';
import { readGeneration, type Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { Comparison, type ComparisonParts, type Difference } from './comparison.js';

const EXAMPLES = 10;

export interface Verdict {
  index: string;
  checked: number;
  /** False if only ids could be compared. */
  comparedContent: boolean;
  idsOnlyBecause?: string;
  missing: number;
  stale: number;
  extra: number;
  examples: Record<Difference['kind'], string[]>;
  /** With repair: differences that rewriting their documents did not remove. A leader's repair does, unless they are dead letters. */
  unrepaired: number;
  deadLetters: number;
}

export interface Repair {
  store: Store;
  writer: DirectWriter;
}

/** Rewrites documents in place. One whose id spells no key, or whose version calls for a new epoch, is left to a leader. */
async function rewrite(
  { store, writer }: Repair,
  { id: generation, plan }: Generation,
  differences: Difference[],
): Promise<void> {
  const rewritable = differences.flatMap((difference) => {
    const key = difference.key ?? keyOfId(plan, difference.id);
    return key && documentId(plan, key) === difference.id ? [{ ...difference, key }] : [];
  });
  const routings = rewritable.map(({ id, routing }): [string, string[]] => [id, [routing]]);
  await writer
    .run(jobFor(generation, { changed: rewritable.map(({ key }) => key), routings }))
    .catch(async (error: unknown) => {
      if (!(await readGeneration(store, generation))?.doubted_at) throw error;
    });
}

export async function verifyIndex(parts: ComparisonParts, generation: Generation, repair?: Repair): Promise<Verdict> {
  const source = await parts.search.readStoredSource(parts.alias, parts.plan.pipeline);
  const comparison = new Comparison(parts, source);
  const verdict: Verdict = {
    index: generation.index,
    checked: 0,
    comparedContent: source.altered === undefined,
    idsOnlyBecause: source.altered,
    missing: 0,
    stale: 0,
    extra: 0,
    examples: { missing: [], stale: [], extra: [] },
    unrepaired: 0,
    deadLetters: 0,
  };
  for await (const differences of comparison.differences()) {
    for (const { kind, id } of differences) if (++verdict[kind] <= EXAMPLES) verdict.examples[kind].push(id);
    if (!repair || differences.length === 0) continue;
    await rewrite(repair, generation, differences);
    const left = await comparison.confirm(differences);
    const own = left.filter(({ key }) => key).map(({ id }) => id);
    verdict.unrepaired += left.length;
    verdict.deadLetters += (await lettersAmong(repair.store, generation.id, own)).length;
  }
  return { ...verdict, checked: comparison.checked };
}
