import { randomUUID } from 'node:crypto';
import { expect, inject, onTestFinished, test } from 'vitest';
import { SearchClient } from '../../indexer/search/transport/client.js';
import { searchConfig } from '../../indexer/search/config.js';
import { findIndexes } from '../../indexer/search/admin/indexes.js';
import { createIndex } from '../../indexer/search/admin/plan-index.js';
import { SearchApi } from '../../scripts/product/search-api.js';

// The plan is written out, so that this needs no pgvector.
const value = { kind: 'column', column: 'embedding', type: { kind: 'vector', dimensions: 2 } };
const plan = { index: 'vectors', fields: [{ name: 'embedding', value }] };

test.each([
  ['elasticsearch', 'dense_vector'],
  ['opensearch', 'float'],
])('%s without plugins takes a vector as %s', async (engine, type) => {
  const url = inject('servers')[engine];
  const [api, index] = [new SearchApi(url), `vectors-${randomUUID()}`];
  const search = new SearchClient(searchConfig({ url }), new AbortController().signal);
  onTestFinished(() => Promise.all([search.close(), api.dropIndexes(index)]));

  expect(await findIndexes(search, index)).toEqual([]);
  await createIndex(search, index, plan, {});
  await api.request('PUT', `/${index}/_doc/1`, { embedding: [1, -0.5] });

  expect((await api.request('GET', `/${index}/_mapping`))[index].mappings.properties.embedding.type).toBe(type);
  expect(await api.get(index, 1)).toEqual({ embedding: [1, -0.5] });
});
