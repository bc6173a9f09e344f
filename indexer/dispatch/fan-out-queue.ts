import type { Links } from '../documents/job.js';
import type { Key } from '../mapping/plan/plan.js';
import { coalesced } from '../support/serial.js';

interface How {
  compares: boolean;
  /** Whose links they are. Those of a shared table are every tenant's. */
  tenant?: string;
}

/** Runs one fan-out at a time. Those that come meanwhile are merged, as repeats of a key would rewrite the same roots. */
export class FanOutQueue {
  private waiting = new Map<string, { source: number; tenant?: string; keys: Map<string, Key> }>();
  private compares = true;
  private readonly next = coalesced(() => this.writeWaiting());

  constructor(private readonly write: (links: Links, how: How) => Promise<unknown>) {}

  /** Resolves when the roots behind these links are written. */
  add(fanOuts: Links[], { compares, tenant }: How): Promise<void> {
    this.compares &&= compares;
    for (const { source, keys } of fanOuts) {
      const name = JSON.stringify([source, tenant]);
      const known = this.waiting.get(name) ?? { source, tenant, keys: new Map<string, Key>() };
      for (const key of keys) known.keys.set(JSON.stringify(key), key);
      this.waiting.set(name, known);
    }
    return this.next();
  }

  private async writeWaiting(): Promise<void> {
    const { waiting, compares } = this;
    this.compares = true;
    this.waiting = new Map();
    for (const { source, tenant, keys } of waiting.values())
      await this.write({ source, keys: [...keys.values()] }, { compares, tenant });
  }
}
