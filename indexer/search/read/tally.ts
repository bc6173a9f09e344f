import { ignoredAs } from '../../support/bugs.js';
import type { SearchClient } from '../transport/client.js';
import { SearchOutage } from '../errors.js';
import { requireAllShards, type Shards } from '../admin/indexes.js';

/** Each may become a clause of one query, which the servers allow 1,024. */
const MOST_STRETCHES = 500;
const SHORTEST_STRETCH = 250;
/** From one request to the next. */
const KEEP_ALIVE = '10m';

interface Reply extends Shards {
  pit_id?: string;
  hits: { total?: { value: number } };
  aggregations?: { last?: { value: number | null }; stretches?: { buckets: { key: number; doc_count: number }[] } };
}

/** Some of an index's documents. */
export interface Subset {
  /** Without one, all of them. */
  query?: object;
  documents: number;
}

/**
 * Counts off an index's documents as of one moment, by stretches of sequence numbers. To count an id costs the server a
 * tenth of what reading it back does.
 */
export class Tally {
  /** Numbers of documents, by where each stretch begins. */
  private all = new Map<number, number>();
  private readonly countedOff = new Map<number, number>();
  private length = SHORTEST_STRETCH;

  private constructor(
    private readonly search: SearchClient,
    private readonly physical: string,
    private pointInTime: string,
  ) {}

  /** Gives the stretches that hold a document whose id `given` lacks, or that has a routing. No id may come twice. */
  static async beyond(search: SearchClient, physical: string, given: AsyncIterable<string[]>): Promise<Subset> {
    const { isElasticsearch } = search;
    const endpoint = isElasticsearch ? ['_pit'] : ['_search', 'point_in_time'];
    const opened = await search.json<{ id?: string; pit_id?: string }>({
      method: 'POST',
      path: [physical, ...endpoint],
      query: { keep_alive: KEEP_ALIVE, allow_partial_pit_creation: isElasticsearch ? undefined : false },
    });
    const tally = new Tally(search, physical, opened.id ?? opened.pit_id ?? '');
    try {
      await tally.countAll();
      let counting: Promise<void> | undefined;
      for await (const ids of given) {
        await counting;
        counting = tally.countOff(ids);
        // It is awaited once the next ids are read.
        counting.catch(() => undefined);
      }
      await counting;
      return tally.rest();
    } finally {
      const body = isElasticsearch ? { id: tally.pointInTime } : { pit_id: [tally.pointInTime] };
      await search.json({ method: 'DELETE', path: endpoint, body }).catch(ignoredAs('it expires by itself'));
    }
  }

  private async countAll(): Promise<void> {
    const { aggregations } = await this.ask({ aggs: { last: { max: { field: '_seq_no' } } } });
    this.length = Math.max(SHORTEST_STRETCH, Math.ceil(((aggregations?.last?.value ?? 0) + 1) / MOST_STRETCHES));
    this.all = await this.count({ match_all: {} });
  }

  private async countOff(ids: string[]): Promise<void> {
    const query = { bool: { filter: { ids: { values: ids } }, must_not: { exists: { field: '_routing' } } } };
    for (const [start, documents] of await this.count(query))
      this.countedOff.set(start, (this.countedOff.get(start) ?? 0) + documents);
  }

  private rest(): Subset {
    const open = [...this.all].filter(([start, documents]) => this.countedOff.get(start) !== documents);
    const should = open.map(([start]) => ({ range: { _seq_no: { gte: start, lt: start + this.length } } }));
    return { query: { bool: { should } }, documents: open.reduce((sum, [, documents]) => sum + documents, 0) };
  }

  private async count(query: object): Promise<Map<number, number>> {
    const histogram = { field: '_seq_no', interval: this.length, min_doc_count: 1 };
    const { hits, aggregations } = await this.ask({
      query,
      track_total_hits: true,
      aggs: { stretches: { histogram } },
    });
    const buckets = aggregations?.stretches?.buckets ?? [];
    if (buckets.reduce((sum, bucket) => sum + bucket.doc_count, 0) !== hits.total?.value)
      throw new SearchOutage(`The sequence numbers of ${this.physical} do not cover its documents.`);
    return new Map(buckets.map((bucket) => [bucket.key, bucket.doc_count]));
  }

  private async ask(body: object): Promise<Reply> {
    const reply = await this.search.json<Reply>({
      method: 'POST',
      path: ['_search'],
      query: { request_cache: false, allow_partial_search_results: false },
      body: { ...body, size: 0, pit: { id: this.pointInTime, keep_alive: KEEP_ALIVE } },
    });
    requireAllShards(reply, `${this.physical} could be counted`);
    this.pointInTime = reply.pit_id ?? this.pointInTime;
    return reply;
  }
}
