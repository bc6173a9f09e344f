import { jobFor, JOB_KEYS } from '../documents/job.js';
import { takeDueLetters, forgetLetters } from '../state/dead-letters.js';
import type { Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { ignoredAs } from '../support/bugs.js';
import { childController } from '../support/time.js';
import type { Dispatcher } from './dispatcher.js';
import type { Feedback } from '../capture/router.js';
import { groupedBy } from '../support/collections.js';
import { partOf } from '../state/parts.js';
import { isolated } from './each-part.js';

/** Tries dead letters and debts again, behind live changes. Each generation has one such job at a time. */
export class LetterRetries {
  private readonly running = new Map<string, AbortController>();

  constructor(
    private readonly store: Store,
    private readonly dispatcher: Dispatcher,
    private readonly feedback: Feedback,
    private readonly signal: AbortSignal,
  ) {}

  follow(generations: Generation[]): void {
    for (const [id, retry] of this.running) if (!generations.some((generation) => generation.id === id)) retry.abort();
  }

  /** With `removes`, each letter whose document is still served is due. */
  start(generation: Generation, how: { removes: boolean }): void {
    if (this.running.has(generation.id)) return;
    const retry = childController(this.signal);
    this.running.set(generation.id, retry);
    void this.retryDue(generation, how, retry.signal)
      .catch(ignoredAs('the letters stay, and come due again'))
      .finally(() => {
        retry.abort();
        this.running.delete(generation.id);
      });
  }

  private async retryDue(generation: Generation, how: { removes: boolean }, signal: AbortSignal): Promise<void> {
    for (let isMore = true; isMore;) {
      const letters = await takeDueLetters(this.store, generation.id, JOB_KEYS, how);
      if (letters.length === 0) return;
      let written = 0;
      for (const [tenant, own] of groupedBy(letters, (letter) => letter.tenant)) {
        const part = partOf(generation, tenant);
        const job = jobFor(generation.id, { changed: own.map(({ key }) => key), patient: true });
        if (tenant && part?.frozen !== false) await forgetLetters(this.store, generation.id, tenant);
        else if (part)
          written +=
            (await isolated(this.feedback, part, () => this.dispatcher.complete(part, job, 'background', signal)))
              ?.written ?? 0;
      }
      isMore = letters.length === JOB_KEYS && written > 0;
    }
  }
}
