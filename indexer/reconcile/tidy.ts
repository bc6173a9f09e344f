import type { Claim, RecordedIndex } from '../continuity/claim-index.js';
import { writeAliasesOf } from '../search/epochs.js';
import { forget, type Generation } from '../state/generations.js';
import { Failure, messageOf } from '../support/errors.js';
import { log } from '../support/log.js';
import type { RebuildParts } from '../load/parts.js';
import { without } from '../support/collections.js';
import { listIndexOf } from '../search/server.js';

const RETRY_MS = 3000;

/** Drops the indexes that a claim records and nothing uses. Its trouble is a warning: every search is right meanwhile. */
export class Tidier {
  private readonly retryAt = new Map<string, number>();

  constructor(private readonly parts: RebuildParts) {}

  /** `kept` are the physical indexes in use. Without a claim of ours, generations are only forgotten. */
  async tidy(index: string, claim: Claim | undefined, ended: Generation[], kept: string[]): Promise<void> {
    const recorded = claim?.indexes ?? [];
    for (const unused of recorded.filter(({ name }) => !kept.includes(name))) await this.attempt(index, unused);
    for (const { id } of ended) await forget(this.parts.control, id);
  }

  private async attempt(index: string, unused: RecordedIndex): Promise<void> {
    const { health, signal } = this.parts;
    const topic = `tidy ${unused.name}`;
    if (performance.now() < (this.retryAt.get(topic) ?? 0)) return;
    try {
      await this.drop(index, unused);
      this.retryAt.delete(topic);
      health.working(topic);
    } catch (error) {
      signal.throwIfAborted();
      this.retryAt.set(topic, performance.now() + RETRY_MS);
      if (error instanceof Failure)
        health.warn(topic, `The old index ${unused.name} is not dropped yet: ${messageOf(error)}`, { index });
      else health.bug(error, { index });
    }
  }

  private async drop(index: string, { name, served }: RecordedIndex): Promise<void> {
    const { ownership } = this.parts;
    // A name that has become an alias, as lifecycle management makes it, leads to an index that we did not record.
    const found = await ownership.search.findIndex(name);
    const aliases = found ? Object.keys(without(found.aliases, writeAliasesOf(found))) : [];
    // It is searched until a successor takes the alias, as after a restore of the database.
    if (served && aliases.includes(ownership.alias(index))) return;
    if (served && aliases.length > 0) throw new Failure(`move or remove its aliases ${aliases.join(', ')}.`);
    await ownership.search.dropIndex(listIndexOf(name));
    if (found) {
      await ownership.search.dropIndex(name);
      log.info({ index }, `Dropped the index ${name}.`);
    }
    await ownership.update(index, ({ indexes }) => ({ indexes: indexes.filter((other) => other.name !== name) }));
  }
}
