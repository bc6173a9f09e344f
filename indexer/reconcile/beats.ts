import { recordBeats, type Generation } from '../state/generations.js';
import { unique } from '../support/collections.js';
import { coalesced } from '../support/serial.js';
import type { RebuildParts } from '../load/parts.js';

/** A beat costs a write on each server. A search server that goes back by less than this is not noticed. */
const BEAT_MS = 5000;

/**
 * After a generation's writes, raises the counter in its claim and then notes it in the state schema. A cluster that
 * comes back from a copy of its disks keeps every id, and shows only in a counter that is lower than the noted one.
 */
export class Beats {
  private readonly beatenAt = new Map<string, number>();
  readonly keep = coalesced(() => this.beat(BEAT_MS));

  constructor(
    private readonly parts: RebuildParts,
    private readonly followed: () => Generation[],
  ) {}

  /** For a leader that stops. */
  flush(): Promise<void> {
    return this.beat(0);
  }

  private async beat(pauseMs: number): Promise<void> {
    const { dispatcher, ownership, control } = this.parts;
    const isDue = ({ id }: Generation): boolean =>
      performance.now() - (this.beatenAt.get(id) ?? -Infinity) >= pauseMs && dispatcher.writtenTo.delete(id);
    const due = this.followed().filter(isDue);
    if (due.length === 0) return;
    for (const { id } of due) this.beatenAt.set(id, performance.now());
    const beats = new Map<string, number>();
    try {
      for await (const [index, beat] of ownership.beat(unique(due.map((one) => one.index))))
        for (const { id } of due.filter((one) => one.index === index)) beats.set(id, beat);
    } finally {
      // One index's trouble costs the others no beat.
      for (const { id } of due.filter((one) => !beats.has(one.id)).slice(1)) {
        dispatcher.writtenTo.add(id);
        this.beatenAt.delete(id);
      }
      await recordBeats(control, beats);
    }
  }
}
