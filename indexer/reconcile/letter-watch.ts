import { exactSize, removalStops, whyFailing } from '../documents/letter-rules.js';
import { NO_LETTERS, type LetterCounts } from '../state/dead-letters.js';
import type { Generation } from '../state/generations.js';
import { removesFailed, type IndexView } from '../load/index-view.js';
import type { RebuildParts } from '../load/parts.js';
import { whySwapIsRefused } from '../load/fitness.js';

/** What an index's dead letters and debts mean for it. */
export interface LetterFindings {
  /** Why they break the live generation. */
  failing?: string;
  /** Documents that are still served are to be removed now. */
  removes: boolean;
  /** For a building generation whose swap was refused: why it still is, or null. */
  refusal?: string | null;
}

/** Judges the letters of one index, anew only when they or its documents may have changed. */
export class LetterWatch {
  private known?: { basis: string; findings: LetterFindings };
  private counted?: { generation: string; stored: number; written: number };

  constructor(private readonly parts: RebuildParts) {}

  async observe(view: IndexView, counts: Map<string, LetterCounts>): Promise<LetterFindings> {
    const { parts } = this;
    const { record, building } = view;
    const live = view.live?.frozen ? undefined : view.live;
    const own = (live && counts.get(live.id)) ?? NO_LETTERS;
    const refused = building?.refusal && !record.request ? building : undefined;
    if (own.unsorted > 0 || (own.letters === 0 && !refused)) return { removes: own.unsorted > 0 };

    const facts = [live?.id, live?.definition.onError, own, refused?.id, refused && counts.get(refused.id)];
    const basis = JSON.stringify([...facts, parts.dispatcher.written]);
    if (this.known?.basis === basis) return this.known.findings;
    const findings = {
      ...(live && own.letters > 0 ? await this.judge(live, own) : { removes: false }),
      refusal: refused && ((await whySwapIsRefused(parts, view, refused)) ?? null),
    };
    this.known = { basis, findings };
    return findings;
  }

  /** A count needs a refresh. None is made while the index would pass even if every write since the last had been a delete. */
  private async judge(live: Generation, counts: LetterCounts): Promise<LetterFindings> {
    const { ownership, dispatcher } = this.parts;
    const { written } = dispatcher;
    const how = { removes: removesFailed(live) };
    const last = this.counted?.generation === live.id ? this.counted : undefined;
    let stored = last ? Math.max(0, last.stored - (written - last.written) - counts.absent) : 0;
    if (whyFailing(counts, stored, how)) {
      stored = await exactSize(ownership.search, live.physical);
      this.counted = { generation: live.id, stored, written };
    }
    return {
      failing: whyFailing(counts, stored, how),
      removes: how.removes && counts.served > 0 && !removalStops(counts, stored),
    };
  }
}
