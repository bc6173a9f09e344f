import { count } from './format.js';

interface Progress {
  done: number;
  total: number;
  rounds: number;
  differences: number;
  latest: { at: string; ids: string[] } | null;
}

/** For the command and the status page. */
export function describeAudit({ done, total, rounds, differences, latest }: Progress): string {
  const share = Math.min(99, Math.floor((100 * done) / Math.max(1, total)));
  const found = latest
    ? `${count(differences)} found wrong and mended, last at ${latest.at}: ${latest.ids.join(', ')}`
    : 'nothing found';
  return `audit: ${share}% of round ${count(rounds + 1)}, ${found}`;
}
