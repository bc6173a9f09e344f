import { lettersAmong, lettersOfKeys, recordLetters, type Letter } from '../state/dead-letters.js';
import type { Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { counters } from '../support/counters.js';
import { log, fieldsOf } from '../support/log.js';
import type { Page } from './read-page.js';
import { letterFor } from './rejections.js';
import type { Target } from './targets.js';

/** The debts that one job leaves, and the news of its dead letters. */
export class JobLetters {
  constructor(
    private readonly store: Store,
    private readonly generation: Generation,
    private readonly job?: string,
  ) {}

  /** The letters and debts that some keys have. */
  of(keys: Target[]): Promise<Letter[]> {
    const { id: generation, plan } = this.generation;
    return plan.listedId
      ? lettersOfKeys(
          this.store,
          this.generation,
          keys.map(({ key }) => key),
        )
      : lettersAmong(
          this.store,
          generation,
          keys.map(({ id }) => id),
        );
  }

  /** For documents that were written with a null vector. Gives those that have become dead letters, to be looked at once more. */
  async noteLacks(written: Target[], { documents, snapshot }: Page<unknown>): Promise<Target[]> {
    const lacking = written.flatMap((target) => {
      const { lacks } = documents.get(target.id) ?? {};
      const rejection = lacks === 'owed' ? { reason: null, cause: null } : !target.isDeadLetter && lacks;
      return rejection ? [{ target, ...rejection }] : [];
    });
    const letters = lacking.map(({ target, ...rejection }) =>
      letterFor(target, { ...rejection, document: 'vectorless' }),
    );
    await recordLetters(this.store, this.generation, letters, snapshot.version);
    const refused = lacking.filter(({ reason }) => reason !== null).map(({ target }) => target);
    this.announce(refused);
    return refused;
  }

  announce(letters: Target[]): void {
    const { index } = this.generation;
    const [first] = letters;
    if (!first) return;
    for (const target of letters) target.isDeadLetter = true;
    counters.documents.inc({ index, result: 'rejected' }, letters.length);
    const others = letters.length > 1 ? ` and ${letters.length - 1} more` : '';
    // The reason is left out, as it may quote the row.
    log.warn(
      { ...fieldsOf(this.generation), job: this.job, id: first.id },
      `Index "${index}": dead letter for id ${first.id}${others}. See "aftercommit dead-letters list".`,
    );
  }
}
