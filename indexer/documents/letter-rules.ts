/** When dead letters are no longer single rows' faults, but the index's. */
import type { Destination } from '../search/server.js';
import type { LetterCounts, Rejections } from '../state/dead-letters.js';

/** So many may fail in an index of any size. */
const FEW = 10;
const MOST_FAILING = 0.1;
const MOST_NEWLY_FAILING = 0.01;

function areMany({ letters, absent }: LetterCounts, stored: number): boolean {
  return letters > FEW && letters > MOST_FAILING * (stored + absent);
}

/** Whether documents that are still served must stay, as the fault is likely a process's and removing them would empty the index. */
export function removalStops(counts: LetterCounts, stored: number): boolean {
  const newly = counts.served + counts.latelyRemoved;
  return areMany(counts, stored) || (newly > FEW && newly > MOST_NEWLY_FAILING * (stored + counts.absent));
}

/** Why its letters break a live index, if they do. It quotes no row, as open routes show it. */
export function whyFailing(
  counts: LetterCounts,
  stored: number,
  { removes }: { removes: boolean },
): string | undefined {
  const { letters, served, absent, example } = counts;
  const asAWhole = areMany(counts, stored) || (letters > 0 && letters >= stored + absent);
  const withheld = removes && served > 0 && removalStops(counts, stored);
  if (!asAWhole && !withheld) return undefined;
  return [
    `${letters} of ${stored + absent} documents are dead letters${example ? `, such as id ${example}` : ''}.`,
    ...(withheld ? [`That is too many to remove, so ${served} are served as they were before.`] : []),
    'See "aftercommit dead-letters list". Correct the rows or the mapping, or the cause and then run "aftercommit dead-letters retry".',
    ...(asAWhole ? [] : ['"aftercommit reindex --force" goes on without them.']),
  ].join(' ');
}

/** Why a new generation must not take the place of an index, if it must not. */
export function whyNotSwap({ fresh, absent }: Rejections, stored: number, example: string | null): string | undefined {
  if (fresh <= MOST_NEWLY_FAILING * (stored + absent)) return undefined;
  return (
    `${fresh} of ${stored + absent} documents were newly rejected, such as id ${example}. ` +
    'The previous index stays. Correct the mapping or the rows, or swap anyway with "reindex --force".'
  );
}

/** A count misses the writes since the last refresh. */
export async function exactSize(search: Destination, physical: string): Promise<number> {
  await search.refresh(physical);
  return search.countDocuments(physical);
}
