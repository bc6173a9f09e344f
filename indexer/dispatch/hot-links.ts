import type { JobResult } from '../documents/job.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import { pause } from '../support/time.js';
import type { Batch } from './batch.js';
import { keyText } from './key-text.js';

/** A link that keeps changing costs 200 documents a second, or its documents once in the longest rest. */
const REST_MS_A_ROOT = 5;
const LONGEST_REST_MS = 5000;
/** A link that has not changed for this long after its rest is like any other again. */
const COOL_MS = 5000;
const MOST_LINKS = 1000;
/** In a larger group, finding the wide ones would cost more jobs than it saves. */
const MOST_SUSPECTS = 100;

interface Link {
  restsUntil: number;
  /** Its changes that have not been sent, and what ends their rest. */
  waiting?: { batch: Batch; hurry: AbortController };
  /** Its latest write, until that has ended. */
  writing?: Promise<void>;
}

/** Links to many documents that were written a moment ago. A further change of one rests, and goes out by itself. */
export class HotLinks {
  private readonly links = new Map<string, Link>();

  /** `write` does not fail. */
  constructor(
    private readonly newBatch: (plan: Plan) => Batch,
    private readonly write: (batch: Batch) => Promise<void>,
  ) {}

  /** A group does not show which of its keys is wide. So each gets no rest, and its next change shows. */
  note(wide: NonNullable<JobResult['wide']>, tenant?: string): void {
    for (const {
      links: { source, keys },
      roots,
    } of wide) {
      if (keys.length > MOST_SUSPECTS) continue;
      if (this.links.size >= MOST_LINKS)
        for (const [name, link] of this.links) if (isCool(link)) this.links.delete(name);
      const restsUntil = performance.now() + (keys.length > 1 ? 0 : Math.min(LONGEST_REST_MS, REST_MS_A_ROOT * roots));
      for (const name of keys.map((key) => nameOf(source, key, tenant))) {
        const link = this.links.get(name);
        if (link) link.restsUntil = Math.max(link.restsUntil, restsUntil);
        else if (this.links.size < MOST_LINKS) this.links.set(name, { restsUntil });
      }
    }
  }

  /** The batch for a change of this link, if it is hot. */
  batchFor(source: number, key: Key, plan: Plan): Batch | undefined {
    const link = this.links.size > 0 ? this.links.get(nameOf(source, key, plan.tenant)) : undefined;
    if (!link || isCool(link)) return undefined;
    if (link.waiting) return link.waiting.batch;
    const { batch, hurry } = (link.waiting = { batch: this.newBatch(plan), hurry: new AbortController() });
    const writing = (async (before) => {
      await before;
      await pause(Math.max(0, link.restsUntil - performance.now()), hurry.signal);
      link.waiting = undefined;
      await this.write(batch);
    })(link.writing).then(() => {
      if (link.writing === writing) link.writing = undefined;
    });
    link.writing = writing;
    return batch;
  }

  hurry(): void {
    for (const { waiting } of this.links.values()) waiting?.hurry.abort();
  }
}

function nameOf(source: number, key: Key, tenant = ''): string {
  return `${source} ${tenant}\0${keyText(key)}`;
}

function isCool({ restsUntil, writing }: Link): boolean {
  return !writing && performance.now() > restsUntil + COOL_MS;
}
