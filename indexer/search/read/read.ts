import { ignoredAs } from '../../support/bugs.js';
import type { SearchClient, SearchRequest } from '../transport/client.js';
import { cutSources } from './cut-sources.js';
import { describeError, SearchOutage } from '../errors.js';
import { ENTRY_PARTS, entryOf, type Got } from '../admin/side-index.js';
import type { JsonObject } from '../../mapping/read/definition.js';
import { requireAllShards, type Shards } from '../admin/indexes.js';

export interface Address {
  id: string;
  routing: string;
}

export interface StoredDocument {
  routing: string;
  json: string;
  /** Changes with every write of the document. */
  stamp: string;
  version: string;
}

/** An entry of a side index, which the same request reads. A node that is cut off from its cluster lacks its latest state. */
export interface Witness {
  name: string;
  id: string;
  isCurrent(entry?: JsonObject): boolean;
}

export interface GetOptions {
  withoutSource?: boolean;
  hidesVectors?: boolean;
  witness?: Witness;
}

type Hit = Omit<Got, '_source'> & { _index: string; _version: string; _routing?: string; _source?: number };

const MOST_SHARDS = 1024;

function addressOf({ _id: id, _routing: routing = '' }: { _id: string; _routing?: string }): Address {
  return { id, routing };
}

/** Reads by id, whether or not a document has been refreshed. */
export async function getDocuments(
  search: SearchClient,
  index: string,
  wanted: Address[],
  { hidesVectors, withoutSource, witness }: GetOptions = {},
): Promise<(StoredDocument | undefined)[]> {
  if (wanted.length === 0) return [];
  const witnesses = witness
    ? [{ _index: witness.name, _id: witness.id, ...ENTRY_PARTS, stored_fields: [ENTRY_PARTS.stored_fields] }]
    : [];
  const body = wanted.some(({ routing }) => routing)
    ? { docs: [...wanted.map(({ id, routing }) => ({ _id: id, ...(routing && { routing }) })), ...witnesses] }
    : { ids: wanted.map(({ id }) => id), docs: witness && witnesses };
  const query = withoutSource ? { _source: false } : hidesVectors ? { _source_exclude_vectors: false } : {};
  const { rest, sources } = cutSources(await search.text({ method: 'POST', path: [index, '_mget'], query, body }));
  // A double would round a version.
  const { docs } = search.parsed<{ docs: Hit[] }>(rest.replace(/"_version":(\d+)/g, '"_version":"$1"'));
  const sourceOf = (hit?: Hit): string => sources[hit?._source ?? -1] ?? 'null';
  const unreadable = (why: string): Error => new SearchOutage(`Cannot read from ${index}: ${why}`, { status: 503 });
  if (witness) {
    const hit = docs.pop();
    const _source = (JSON.parse(sourceOf(hit)) as JsonObject | null) ?? undefined;
    if (!witness.isCurrent(entryOf({ ...hit, _source }))) throw unreadable('the node lags behind its cluster');
  }
  return docs.map((hit) => {
    if (hit.error) throw unreadable(describeError(hit.error));
    const stamp = [hit._index, hit._primary_term, hit._seq_no].join('/');
    return hit.found ? { routing: hit._routing ?? '', json: sourceOf(hit), stamp, version: hit._version } : undefined;
  });
}

/** The addresses of searchable documents, a page at a time, with as much of their text as `body` asks for. */
export async function* scanPages(
  search: SearchClient,
  index: string,
  body: object,
): AsyncGenerator<{ addresses: Address[]; sources: string[] }> {
  type Page = Shards & {
    _scroll_id?: string;
    hits: { hits: { _id: string; _routing?: string }[] };
  };
  const read = async (request: Omit<SearchRequest, 'method'>): Promise<Page & { sources: string[] }> => {
    const { rest, sources } = cutSources(await search.text({ method: 'POST', ...request }));
    return { ...search.parsed<Page>(rest), sources };
  };
  const scroll = '10m';
  let page = await read({
    path: [index, '_search'],
    query: { scroll },
    body: { _source: false, ...body, sort: ['_doc'] },
  });
  try {
    // A shard that is not started counts as neither successful nor failed.
    const { total = 0, successful = total } = page._shards ?? {};
    if (successful < total && !page._shards?.failed) throw new SearchOutage(`Not every shard of ${index} is started.`);
    for (;;) {
      requireAllShards(page, `${index} could be read`);
      if (page.hits.hits.length === 0) return;
      const addresses = page.hits.hits.map(addressOf);
      yield { addresses, sources: page.sources };
      const next = { scroll, scroll_id: page._scroll_id };
      page = await read({ path: ['_search', 'scroll'], body: next });
    }
  } finally {
    const clear = { scroll_id: page._scroll_id };
    await search
      .json({ method: 'DELETE', path: ['_search', 'scroll'], body: clear })
      .catch(ignoredAs('a scroll expires by itself'));
  }
}

/** Sequence numbers, which each shard gives its writes in order. */
export interface Writes {
  from: number;
  to: number;
}

/**
 * A page of the searchable ids in the order of their writes, with what is left. Unlike a scroll it holds nothing open, so it can
 * go on days later. Without `among`, it begins on all that were written until now.
 */
export async function idsByWrite(
  search: SearchClient,
  index: string,
  size: number,
  among?: Writes,
  within: object = { match_all: {} },
): Promise<{ addresses: Address[]; rest?: Writes }> {
  type Reply = Shards & { hits: { hits: { _id: string; _routing?: string; sort: [number] }[] } };
  const find = async (body: object): Promise<Reply['hits']['hits']> => {
    const request = { path: [index, '_search'], body: { _source: false, track_total_hits: false, ...body } };
    const reply = await search.json<Reply>({ method: 'POST', ...request });
    requireAllShards(reply, `${index} could be read`);
    return reply.hits.hits;
  };
  const { from, to } = among ?? { from: 0, to: (await find({ size: 1, sort: { _seq_no: 'desc' } }))[0]?.sort[0] ?? 0 };
  const range = (gte: number, lte: number): object => ({
    bool: { filter: [{ range: { _seq_no: { gte, lte } } }, within] },
  });
  const page = await find({ size, query: range(from, to), sort: '_seq_no' });
  const last = page.length === size ? page.at(-1)?.sort[0] : undefined;
  // Other shards may have the last number too.
  const ties = last === undefined ? [] : await find({ size: MOST_SHARDS, query: range(last, last) });
  return {
    addresses: [...page.filter(({ sort }) => sort[0] !== last), ...ties].map(addressOf),
    rest: last === undefined || last >= to ? undefined : { from: last + 1, to },
  };
}
