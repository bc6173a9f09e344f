import type { Job, JobResult } from '../documents/job.js';
import { ROOT_SOURCE } from '../mapping/plan/sources.js';

/** After so many documents in a row that differed, a source's next few are written without a look. */
const LEAST_STREAK = 16;
const MOST_BLIND = 32;

/** A look at the index delays a lone change by a request. So it is made only now and then while everything differs. */
export class Odds {
  private readonly bySource = new Map<number, { streak: number; blind: number }>();

  /** How many documents the job may write without comparing them. */
  blindFor({ changed, links }: Job): number {
    const sources = [...links.map(({ source }) => source), ...(changed.length > 0 ? [ROOT_SOURCE] : [])];
    return Math.min(MOST_BLIND, ...sources.map((source) => this.bySource.get(source)?.blind ?? 0));
  }

  learn({ bySource = {} }: JobResult): void {
    for (const [source, { compared, equal, written }] of Object.entries(bySource)) {
      const before = this.bySource.get(Number(source)) ?? { streak: 0, blind: 0 };
      const streak = equal > 0 ? 0 : before.streak + compared;
      const earned = streak < LEAST_STREAK ? 0 : Math.min(MOST_BLIND, Math.floor(streak / 4));
      this.bySource.set(Number(source), { streak, blind: compared > 0 ? earned : Math.max(0, before.blind - written) });
    }
  }
}
