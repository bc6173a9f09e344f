import type { Links } from '../documents/job.js';
import type { Key } from '../mapping/plan/plan.js';
import { coalesced } from '../support/serial.js';

/** Runs one fan-out at a time. Those that come meanwhile are merged, as repeats of a key would rewrite the same roots. */
export class FanOutQueue {
  private waiting = new Map<number, Map<string, Key>>();
  private compares = true;
  private readonly next = coalesced(() => this.writeWaiting());

  constructor(private readonly write: (links: Links, how: { compares: boolean }) => Promise<void>) {}

  /** Resolves when the roots behind these links are written. */
  add(fanOuts: Links[], { compares }: { compares: boolean }): Promise<void> {
    this.compares &&= compares;
    for (const { source, keys } of fanOuts) {
      const known = this.waiting.get(source) ?? new Map<string, Key>();
      for (const key of keys) known.set(JSON.stringify(key), key);
      this.waiting.set(source, known);
    }
    return this.next();
  }

  private async writeWaiting(): Promise<void> {
    const { waiting, compares } = this;
    this.compares = true;
    this.waiting = new Map();
    for (const [source, keys] of waiting) await this.write({ source, keys: [...keys.values()] }, { compares });
  }
}
