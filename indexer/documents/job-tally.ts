import type { Generation } from '../state/generations.js';
import { counters } from '../support/counters.js';
import type { Equal } from './compare.js';
import type { Job, JobResult, Links, Touched, Work } from './job.js';
import type { PageWrite } from './page-write.js';
import { Targets, type Target } from './targets.js';

/** What one attempt at a job has done, for its result and the metrics. */
export class JobTally {
  readonly fanOuts: Links[] = [];
  readonly wide: NonNullable<JobResult['wide']> = [];
  readonly touched: Touched[] = [];
  private readonly seen: Equal[] = [];
  private readonly bySource: Record<number, Work> = {};
  private readonly equal: Targets;
  private written = 0;

  constructor(
    private readonly generation: Generation,
    private readonly job: Job,
  ) {
    this.equal = new Targets(generation.plan);
  }

  /** Notes a page's ids before they are sent, as a write that fails may yet land. */
  async sending({ page, targets, equal, needless, done }: PageWrite, send: () => Promise<void>): Promise<void> {
    this.seen.push(...equal);
    const ids = targets
      .map(({ id }) => id)
      .filter((id) => !equal.has(id) && page.documents.get(id)?.content !== 'deferred');
    const touched: Touched = { version: page.version, ids, deleted: [] };
    if (ids.length > 0) this.touched.push(touched);
    await send();
    touched.deleted = [...needless, ...ids.filter((id) => done.get(id) === 'deleted')];
  }

  /** Counts a page that has been sent, and gives the targets that need nothing more. */
  settled({ page, targets, needless, compared, equal, done }: PageWrite): Target[] {
    const counts = { indexed: 0, deleted: 0 };
    for (const target of targets) {
      const { id, source = this.job.source } = target;
      const result = done.get(id);
      target.bytes = page.documents.get(id)?.bytes;
      if (!result && !equal.has(id)) continue;
      if (result) counts[result]++;
      else this.equal.adopt(target);
      if (source === undefined) continue;
      const work = (this.bySource[source] ??= { built: 0, compared: 0, equal: 0, written: 0 });
      work.built++;
      work[result ? 'written' : 'equal']++;
      if (compared.has(id)) work.compared++;
    }
    const { index } = this.generation;
    for (const [result, count] of Object.entries(counts)) counters.documents.inc({ index, result }, count);
    this.written += done.size;
    const unneeded = new Set(needless);
    return targets.filter(({ id }) => done.has(id) || equal.has(id) || unneeded.has(id));
  }

  result(): JobResult {
    const { written, fanOuts, wide, touched, seen, bySource } = this;
    return { written, fanOuts, wide, touched, seen, bySource, equal: this.equal.asJob() };
  }
}
