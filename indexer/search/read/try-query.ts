import type { Embed, JsonObject } from '../../mapping/read/definition.js';
import type { SearchClient } from '../transport/client.js';
import { cutSources } from './cut-sources.js';
import { requireAllShards, type Shards } from '../admin/indexes.js';
import type { Dialect } from '../../mapping/plan/type-mapping.js';

export interface Hit {
  id: string;
  json: string;
}

export interface FusedHit extends Hit {
  score: number;
  /** The names of the lists that hold it. */
  foundBy: string[];
}

/** The usual constant of reciprocal rank fusion. */
const RANK_CONSTANT = 60;
const CANDIDATES_A_HIT = 5;

/** Every field, those of nested objects too. The words are never read as a query's syntax. */
export function wordsQuery(words: string, nestedPaths: string[]): JsonObject {
  const match = (fields: string): JsonObject => ({ multi_match: { query: words, fields: [fields], lenient: true } });
  const nested = nestedPaths.map((path) => ({ nested: { path, score_mode: 'max', query: match(`${path}.*`) } }));
  return { dis_max: { queries: [match('*'), ...nested] } };
}

export function meaningQuery(dialect: Dialect, { name, chunk }: Embed, vector: number[], k: number): JsonObject {
  const field = chunk ? `${name}.vector` : name;
  const knn =
    dialect === 'elasticsearch'
      ? { field, query_vector: vector, num_candidates: CANDIDATES_A_HIT * k }
      : { [field]: { vector, k } };
  return chunk ? { nested: { path: name, score_mode: 'max', query: { knn } } } : { knn };
}

export async function findHits(search: SearchClient, index: string, body: JsonObject): Promise<Hit[]> {
  const { rest, sources } = cutSources(await search.text({ method: 'POST', path: [index, '_search'], body }));
  const reply = search.parsed<Shards & { hits: { hits: { _id: string; _source?: number }[] } }>(rest);
  requireAllShards(reply, `${index} could be searched`);
  return reply.hits.hits.map(({ _id: id, _source: place = -1 }) => ({ id, json: sources[place] ?? '{}' }));
}

/** By rank, as the scores of words and of vectors have no common scale. */
export function fused(lists: [name: string, hits: Hit[]][]): FusedHit[] {
  const byId = new Map<string, FusedHit>();
  for (const [name, hits] of lists) {
    for (const [rank, hit] of hits.entries()) {
      const { score = 0, foundBy = [] } = byId.get(hit.id) ?? {};
      byId.set(hit.id, { ...hit, score: score + 1 / (RANK_CONSTANT + rank + 1), foundBy: [...foundBy, name] });
    }
  }
  return [...byId.values()].sort((a, b) => b.score - a.score);
}
