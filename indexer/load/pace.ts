import { sleep } from '../support/time.js';

/** With a rate, a page is this share of a second's documents, so that the load is even. */
const PAGES_A_SECOND = 5;

/** Holds a run of pages to a number of documents a second, which may change meanwhile. */
export class Pace {
  private dueAt = performance.now();

  constructor(
    private readonly rate: () => number | undefined,
    private readonly signal: AbortSignal,
  ) {}

  pageSize(most: number): number {
    return Math.min(most, Math.ceil((this.rate() ?? Infinity) / PAGES_A_SECOND));
  }

  async take(documents: number): Promise<void> {
    const limit = this.rate();
    if (limit) {
      this.dueAt = Math.max(this.dueAt + (1000 * documents) / limit, performance.now());
      await sleep(Math.max(0, this.dueAt - performance.now()), this.signal);
    }
    this.signal.throwIfAborted();
  }
}
