import { deleteDocuments } from '../documents/deletes.js';
import { jobFor } from '../documents/job.js';
import { presentMoment, type Moment } from '../documents/versions.js';
import { documentId } from '../mapping/plan/document-id.js';
import { routingColumns, showsEveryRoot, type Key } from '../mapping/plan/plan.js';
import { BulkWriter } from '../search/write/bulk.js';
import { dialectOf } from '../search/transport/dialect.js';
import { Refusal, SearchOutage } from '../search/errors.js';
import type { Address } from '../search/read/read.js';
import { Tally, type Subset } from '../search/read/tally.js';
import type { Generation } from '../state/generations.js';
import { counters } from '../support/counters.js';
import { IndexFault } from '../support/errors.js';
import { fieldsOf, log } from '../support/log.js';
import { Expected } from '../verify/expected.js';
import type { RebuildParts } from './parts.js';

/** Up to this, reading all ids back takes no longer than counting them. */
const FEW_DOCUMENTS = 200;

/** Removes what an index holds and the database does not give. It needs only ids. */
export class Strays {
  private readonly expected: Expected;
  private readonly bulk: BulkWriter;

  constructor(
    private readonly parts: RebuildParts,
    private readonly generation: Generation,
    private readonly signal: AbortSignal,
  ) {
    this.expected = new Expected(
      parts.buildPool,
      generation.plan,
      parts.maxRequestBytes,
      dialectOf(parts.ownership.search),
      parts,
    );
    this.bulk = new BulkWriter(parts.ownership.search, parts.maxRequestBytes);
  }

  /** The stored documents among which all strays are. `roots` are all keys, and are read only if that helps. */
  async suspects(stored: number, roots: AsyncIterable<Key[]>): Promise<Subset> {
    const { parts, generation } = this;
    const { index, physical, plan } = generation;
    // A count of ids cannot tell a copy under another routing from the right one.
    if (stored <= FEW_DOCUMENTS || routingColumns(plan).length > 0) return { documents: stored };
    try {
      return await Tally.beyond(parts.ownership.search, physical, this.idsOf(roots));
    } catch (error) {
      if (!(error instanceof Refusal || error instanceof SearchOutage)) throw error;
      log.info(fieldsOf(generation), `Index "${index}": reading all ids, as they cannot be counted: ${error.message}`);
      return { documents: stored };
    }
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

  private async *idsOf(roots: AsyncIterable<Key[]>): AsyncGenerator<string[]> {
    const { plan } = this.generation;
    for await (const keys of roots) {
      if (showsEveryRoot(plan)) yield keys.map((key) => documentId(plan, key));
      else yield [...(await this.expected.placesOfKeys(keys)).keys()];
    }
  }

  private async delete(addresses: Address[], moment: Moment): Promise<number> {
    const { generation, bulk, parts } = this;
    const copies = addresses.map(({ id, routing }) => ({ id, routings: [routing] }));
    const { deleted, superseded } = await deleteDocuments({ store: parts.store, bulk }, generation, moment, copies);
    counters.documents.inc({ index: generation.index, result: 'deleted' }, deleted.length);
    parts.dispatcher.countWritten(generation.id, deleted.length);
    if (deleted.length + superseded.length < copies.length) throw new IndexFault('the search server refuses a delete');
    const again = addresses.filter(({ id }) => superseded.includes(id));
    return deleted.length + (again.length > 0 ? await this.removeAmong(again) : 0);
  }
}
