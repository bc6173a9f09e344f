import type { Address } from '../search/server.js';
import { deleteDocuments } from '../documents/deletes.js';
import { jobFor } from '../documents/job.js';
import { presentMoment, type Moment } from '../documents/versions.js';
import type { Generation } from '../state/generations.js';
import { counters } from '../support/counters.js';
import { IndexFault } from '../support/errors.js';
import { Expected } from '../verify/expected.js';
import type { RebuildParts } from './parts.js';

/** Removes what an index holds and the database does not give. It needs only ids. */
export class Strays {
  private readonly expected: Expected;

  constructor(
    private readonly parts: RebuildParts,
    private readonly generation: Generation,
    private readonly signal: AbortSignal,
  ) {
    this.expected = new Expected(
      parts.buildPool,
      generation.plan,
      parts.maxRequestBytes,
      parts.ownership.search.dialect,
      parts,
    );
  }

  /** Gives the number of writes. */
  async removeAmong(addresses: Address[]): Promise<number> {
    const { generation } = this;
    // Taken before the look, so that a row that comes after it has a higher one.
    const moment = await presentMoment(this.parts.store, generation.id);
    const places = await this.expected.placesOf(addresses.map(({ id }) => id));
    const gone = addresses.filter(({ id }) => !places.has(id));
    const misplaced = addresses.flatMap((address) => {
      const place = places.get(address.id);
      return place && place.routing !== address.routing ? [{ ...address, key: place.key }] : [];
    });
    if (misplaced.length > 0) {
      // Both routings may lead to one shard, so the delete must come with the document's write.
      const routings = misplaced.map(({ id, routing }): [string, string[]] => [id, [routing]]);
      const job = jobFor(generation.id, { changed: misplaced.map(({ key }) => key), routings });
      await this.parts.dispatcher.complete(generation, job, 'background', this.signal);
    }
    return misplaced.length + (await this.delete(gone, moment));
  }

  private async delete(addresses: Address[], moment: Moment): Promise<number> {
    const { generation, parts } = this;
    const copies = addresses.map(({ id, routing }) => ({ id, routings: [routing] }));
    const { deleted, superseded } = await deleteDocuments(
      { store: parts.store, search: parts.ownership.search },
      generation,
      moment,
      copies,
    );
    counters.documents.inc({ index: generation.index, result: 'deleted' }, deleted.length);
    parts.dispatcher.countWritten(generation.id, deleted.length);
    if (deleted.length + superseded.length < copies.length) throw new IndexFault('the search server refuses a delete');
    const again = addresses.filter(({ id }) => superseded.includes(id));
    return deleted.length + (again.length > 0 ? await this.removeAmong(again) : 0);
  }
}
