import { Condition } from '../support/condition.js';
import { ignoredAs } from '../support/bugs.js';

/** The calls of `POST /wait` that have no answer yet. */
export class OpenWaits {
  count = 0;
  private readonly changes = new Condition();
  private readonly ending = new AbortController();
  /** Fires when the process stops, so that each gets an answer instead of a broken connection. */
  readonly ended: AbortSignal = this.ending.signal;

  /** Gives the function that takes the call off again. */
  add(): () => void {
    this.count++;
    return () => {
      this.count--;
      this.changes.notify();
    };
  }

  /** Waits for at most `ms` until none is open. */
  async drained(ms: number): Promise<void> {
    await this.changes.until(() => this.count === 0, AbortSignal.timeout(ms)).catch(ignoredAs('the time is up'));
  }

  end(): void {
    this.ending.abort();
  }
}
