import { abortable } from './time.js';

/** Lets tasks wait for a state. Whoever changes that state calls `notify`. */
export class Condition {
  private readonly checks = new Set<() => void>();

  notify(): void {
    for (const check of this.checks) check();
  }

  async until(holds: () => boolean, signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    while (!holds()) {
      let check!: () => void;
      const met = new Promise<void>((resolve) => {
        check = () => holds() && resolve();
      });
      this.checks.add(check);
      await abortable(met, signal).finally(() => this.checks.delete(check));
    }
  }
}
