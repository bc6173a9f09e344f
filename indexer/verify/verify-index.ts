// This folder compares an index with the database, and repairs what differs.
import { DirectWriter } from '../documents/run-directly.js';
import { lettersAmong } from '../state/dead-letters.js';
import { readGeneration, type Generation } from '../state/generations.js';
import { Comparison, type Difference } from './comparison.js';
import { Mender, type Writer } from './mender.js';
import { orphans } from './orphans.js';
import type { Store } from '../state/store.js';
import type { Destination } from '../search/server.js';
import { sqlState } from '../postgres/errors.js';
import { messageOf } from '../support/errors.js';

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
  /** Why some tenants could not be compared. */
  unchecked: string[];
  /** With repair: differences that rewriting their documents did not remove. A leader's repair does, unless they are dead letters. */
  unrepaired: number;
  deadLetters: number;
}

/** For a command, which writes by itself. */
export function directMender({ parts, expected }: Comparison, generation: Generation, writer: DirectWriter): Mender {
  return new Mender({ store: writer.presence, search: parts.search }, generation, expected, {
    run: (job) => writer.run({ ...job, tenant: generation.plan.tenant }),
    deleting: (work) => writer.asWriter(generation.id, work),
  });
}

function note(verdict: Verdict, differences: Pick<Difference, 'kind' | 'id'>[]): void {
  for (const { kind, id } of differences) if (++verdict[kind] <= EXAMPLES) verdict.examples[kind].push(id);
}

export interface Verifying {
  /** Those to compare. */
  parts: Generation[];
  open: (part: Generation) => Promise<Comparison>;
  /** Given if it is to look for documents of no tenant too. */
  withOrphans?: { store: Store; search: Destination };
  writer?: DirectWriter;
}

export async function verifyIndex(
  generation: Generation,
  { parts, open, withOrphans, writer }: Verifying,
): Promise<Verdict> {
  const counts = { checked: 0, missing: 0, stale: 0, extra: 0, unrepaired: 0, deadLetters: 0 };
  const verdict: Verdict = {
    index: generation.index,
    ...counts,
    unchecked: [],
    examples: { missing: [], stale: [], extra: [] },
  };
  for (const part of parts) {
    await verifyPart(verdict, await open(part), part, writer).catch((error: unknown) => {
      if (part.plan.tenant === undefined || !sqlState(error)) throw error;
      verdict.unchecked.push(`Tenant "${part.plan.tenant}" could not be compared: ${messageOf(error)}.`);
    });
  }
  const deleting: Writer['deleting'] | undefined = writer && ((work) => writer.asWriter(generation.id, work));
  for await (const found of withOrphans ? orphans(withOrphans, generation, deleting) : [])
    note(
      verdict,
      found.map(({ id }) => ({ id, kind: 'extra' })),
    );
  return verdict;
}

async function verifyPart(
  verdict: Verdict,
  comparison: Comparison,
  generation: Generation,
  writer?: DirectWriter,
): Promise<void> {
  for await (const differences of comparison.differences()) {
    note(verdict, differences);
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
  verdict.checked += comparison.checked;
  verdict.idsOnlyBecause = comparison.idsOnlyBecause;
}
