import { fieldsByPath } from '../../mapping/plan/dynamic-numbers.js';
import type { JsonObject } from '../../mapping/read/definition.js';
import { isRecord } from '../../support/collections.js';
import type { SearchClient } from '../transport/client.js';

/** How a document that is read back relates to the one that was sent. */
export interface StoredSource {
  /** Why the two cannot be compared, if they cannot. */
  altered?: string;
  /** By the dotted path of each vector field, the relative error of its numbers. */
  vectors: Map<string, number>;
  /** Elasticsearch 9 gives vectors only on request. */
  hidesVectors: boolean;
  /** The server parses a document to take its vectors out, and keeps its other fractions as doubles. */
  roundsFractions: boolean;
}

/** A few roundings of a 32-bit float: under cosine similarity, a vector is stored divided by its length. */
const FLOAT_ERROR = 2 ** -21;
/** For bfloat16 and the weights of a sparse vector. */
const SHORT_FLOAT_ERROR = 2 ** -7;
const VECTOR_TYPES = ['dense_vector', 'knn_vector', 'rank_vectors', 'sparse_vector'];

function* vectorsOf(mappings: JsonObject): Generator<[string, number]> {
  for (const [path, { type, element_type }] of fieldsByPath(mappings)) {
    const short = type === 'sparse_vector' || element_type === 'bfloat16';
    if (VECTOR_TYPES.includes(String(type))) yield [path, short ? SHORT_FLOAT_ERROR : FLOAT_ERROR];
  }
}

function whyAltered(settings: JsonObject, { _source }: JsonObject, pipeline?: string): string | undefined {
  const setting = (name: string): string => String(settings[`index.${name}`]).toLowerCase();
  // A request's own pipeline replaces the default one.
  for (const name of [pipeline ?? settings['index.default_pipeline'], settings['index.final_pipeline']]) {
    if (typeof name === 'string' && name !== '_none') return `the pipeline "${name}" may change documents`;
  }
  const source = isRecord(_source) ? _source : {};
  const modes = [source.mode, setting('mapping.source.mode')];
  if (modes.includes('synthetic') || setting('derived_source.enabled') === 'true') return '_source is synthetic';
  if (modes.includes('disabled') || source.enabled === false) return '_source is not stored';
  return source.includes || source.excludes ? '_source is filtered' : undefined;
}

/** Goes by the index itself, as a template or a default of the server may have set what no mapping file says. */
export async function readStoredSource(search: SearchClient, alias: string, pipeline?: string): Promise<StoredSource> {
  type Reply = Record<string, Partial<Record<'settings' | 'defaults' | 'mappings', JsonObject>>>;
  const query = { flat_settings: true, include_defaults: true };
  const [index] = Object.values(await search.json<Reply>({ method: 'GET', path: [alias], query }));
  const settings = { ...index?.defaults, ...index?.settings };
  const mappings = index?.mappings ?? {};
  const vectors = new Map(vectorsOf(mappings));
  const isOn = (name: string): boolean => vectors.size > 0 && settings[`index.${name}`] === 'true';
  const hidesVectors = isOn('mapping.exclude_source_vectors');
  const roundsFractions = hidesVectors || isOn('knn.derived_source.enabled');
  return { altered: whyAltered(settings, mappings, pipeline), vectors, hidesVectors, roundsFractions };
}
