import pLimit from 'p-limit';
import type { Job } from '../documents/job.js';
import type { Key } from '../mapping/plan/plan.js';
import { ROOT_SOURCE } from '../mapping/plan/sources.js';
import { Snapshot, currentSnapshot } from '../postgres/snapshot.js';
import type { Queryable } from '../postgres/sql.js';
import { ignoredAs } from '../support/bugs.js';
import { keyText } from './key-text.js';

/** About 10 MB. */
const MOST_KEYS = 100_000;
/** A backlog that has been quiet for this long has ended. */
const FORGOTTEN_MS = 10_000;

/**
 * In a backlog, the log repeats keys whose documents were built after all those commits. Each key is noted with a snapshot from
 * before its job. That job also does the work of every later change which the snapshot sees, and holds the slot before it.
 */
export class SentKeys {
  /** By generation and source, and then by key. */
  private readonly sent = new Map<string, Map<string, Snapshot>>();
  /** In the order of the log, or an earlier change could be left to a later job. */
  private readonly inOrder = pLimit(1);
  private readonly forgetting = setTimeout(() => this.sent.clear(), FORGOTTEN_MS).unref();

  constructor(private readonly db: Queryable) {}

  withoutRepeats(job: Job): Promise<Job> {
    return this.inOrder(async () => {
      const now = await currentSnapshot(this.db).catch(ignoredAs('the job meets the same trouble'));
      if (!now) return job;
      if ([...this.sent.values()].reduce((sum, { size }) => sum + size, 0) > MOST_KEYS) this.sent.clear();
      this.forgetting.refresh();
      const covers = new Map<Snapshot, boolean>();
      const newAmong = (source: number, keys: Key[]): Key[] => {
        const name = `${job.generation} ${source} ${job.tenant}`;
        const sent = this.sent.get(name) ?? new Map<string, Snapshot>();
        this.sent.set(name, sent);
        return keys.filter((key) => {
          const text = keyText(key);
          const before = sent.get(text);
          if (before && !covers.has(before)) covers.set(before, before.seesAll(job.xids));
          if (before && covers.get(before)) return false;
          sent.set(text, now);
          return true;
        });
      };
      const links = job.links.map(({ source, keys }) => ({ source, keys: newAmong(source, keys) }));
      // A change may bring a routing that the earlier job did not know.
      const changed = job.routings.length > 0 ? job.changed : newAmong(ROOT_SOURCE, job.changed);
      return { ...job, changed, links: links.filter(({ keys }) => keys.length > 0) };
    });
  }
}
