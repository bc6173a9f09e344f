import { deleteDocuments, type Deletion } from '../documents/deletes.js';
import { type Job, jobFor } from '../documents/job.js';
import { Targets } from '../documents/targets.js';
import { presentMoment } from '../documents/versions.js';
import type { Key } from '../mapping/plan/plan.js';
import type { Address, Destination } from '../search/server.js';
import type { Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { counters } from '../support/counters.js';
import { IndexFault } from '../support/errors.js';
import type { Expected, ExpectedDocument } from './expected.js';

/** A place in the index that may be wrong. With a key, it is known to be. */
type Suspect = Address & { key?: Key };

/** The leader's dispatcher, or a command by itself. */
export interface Writer {
  run(job: Job): Promise<unknown>;
  /** Makes deletes known to the jobs that compare meanwhile. */
  deleting<T extends Deletion>(work: () => Promise<T>): Promise<T>;
}

/** Puts right what a repair or `verify` has found. */
export class Mender {
  constructor(
    private readonly tools: { store: Store; search: Destination },
    private readonly generation: Generation,
    private readonly expected: Expected,
    private readonly writer: Writer,
  ) {}

  async mend(suspects: Suspect[]): Promise<{ rewritten: number; deleted: number }> {
    const unclear = suspects.filter(({ key }) => !key);
    const { places, deleted, superseded } = await this.writer.deleting(() => this.deleteGone(unclear));
    const wrong = suspects.flatMap(({ id, routing, key }) => {
      const place = places.get(id);
      // Both routings may lead to one shard, so the delete of a misplaced copy must come with the document's write.
      const root = key ?? (place?.routing === routing ? undefined : place?.key);
      return root ? [{ id, key: root, routings: [routing] }] : [];
    });
    const targets = new Targets(this.generation.plan);
    for (const document of wrong) targets.adopt(document);
    if (wrong.length > 0) await this.writer.run(jobFor(this.generation.id, targets.asJob()));
    const again =
      superseded.length > 0 ? await this.mend(unclear.filter(({ id }) => superseded.includes(id))) : undefined;
    return { rewritten: wrong.length + (again?.rewritten ?? 0), deleted: deleted.length + (again?.deleted ?? 0) };
  }

  private async deleteGone(addresses: Address[]): Promise<Deletion & { places: Map<string, ExpectedDocument> }> {
    const { tools, generation } = this;
    // Taken before the look, so that a row that comes after it has a higher one.
    const moment = await presentMoment(tools.store, generation.id);
    const places = await this.expected.placesOf(addresses.map(({ id }) => id));
    const copies = addresses
      .filter(({ id }) => !places.has(id))
      .map(({ id, routing }) => ({ id, routings: [routing] }));
    const deletion = await deleteDocuments(tools, generation, moment, copies);
    const { deleted, superseded } = deletion;
    counters.documents.inc({ index: generation.index, result: 'deleted' }, deleted.length);
    if (deleted.length + superseded.length < copies.length) throw new IndexFault('the search server refuses a delete');
    return { ...deletion, places };
  }
}
