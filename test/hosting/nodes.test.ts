import { randomUUID } from 'node:crypto';
import { expect, inject, onTestFinished, test } from 'vitest';
import { SearchClient } from '../../indexer/search/transport/client.js';
import { searchConfig } from '../../indexer/search/config.js';
import { getDocuments, scanPages } from '../../indexer/search/read/read.js';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { SearchApi } from '../../scripts/product/search-api.js';
import { createProject } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';

const startNode = () => untilTestEnds(startSearchProxy(inject('servers').elasticsearch));

/** A new client asks the second node first. */
function clientOf(...nodes) {
  const search = new SearchClient(
    searchConfig({ url: nodes.map(({ url }) => url).join() }),
    new AbortController().signal,
  );
  onTestFinished(() => search.close());
  return search;
}

async function indexOfOne() {
  const [api, index] = [new SearchApi(inject('servers').elasticsearch), `nodes-${randomUUID()}`];
  onTestFinished(() => api.dropIndexes(index));
  await api.request('PUT', `/${index}/_doc/1?refresh=true`, { name: 'one' });
  return index;
}

async function scan(search, index) {
  const pages = [];
  for await (const page of scanPages(search, index, { size: 10 })) pages.push(page.addresses);
  return pages.flat();
}

test('run and verify --repair work with a listed node down', async () => {
  const [down, up] = [await startNode(), await startNode()];
  await down.stop();
  const project = await createProject({
    schema: `CREATE TABLE items (id int PRIMARY KEY, name text); INSERT INTO items VALUES (1, 'one')`,
    mappings: { items: 'table: items\nfields: [name]' },
    env: { ELASTICSEARCH_URL: `${down.url},${up.url}` },
  });
  expect((await project.ok('run --setup --once')).stderr).not.toContain('Cannot reach');
  await project.search.request('DELETE', `/${project.alias('items')}/_doc/1`);
  await project.ok('verify --repair');
  expect(await project.documents('items')).toEqual({ 1: { name: 'one' } });
});

test.each([
  ['hangs up', 'drop'],
  ['answers 503', { status: 503 }],
])('when a node %s, a read goes to another and a write does not', async (_, reply) => {
  const [good, bad, index] = [await startNode(), await startNode(), await indexOfOne()];
  bad.intercept(() => reply);

  const search = clientOf(good, bad);
  expect(await getDocuments(search, index, [{ id: '1', routing: '' }])).toMatchObject([{ json: '{"name":"one"}' }]);
  expect(await scan(search, index)).toEqual([{ id: '1', routing: '' }]);
  expect(bad.requests).toHaveLength(1);

  const write = { method: 'PUT', path: [index, '_doc', '2'], body: {} };
  await expect(clientOf(good, bad).json(write)).rejects.toThrow(/search server/);
  expect(good.requests.map(({ method }) => method)).not.toContain('PUT');
});

test('a write goes to another node if the connection is refused', async () => {
  const [up, down, index] = [await startNode(), await startNode(), await indexOfOne()];
  await down.stop();
  const write = { method: 'PUT', path: [index, '_doc', '2'], body: {} };
  expect(await clientOf(up, down).json(write)).toMatchObject({ result: 'created' });
});

test.each([
  ['timed out', '/_search/scroll', { timed_out: true }, /timed out/],
  [
    'lost a shard',
    '/_search/scroll',
    { _shards: { failed: 1, failures: [{ reason: { type: 'node_closed_exception' } }] } },
    /node_closed/,
  ],
  ['left a shard out', '/_search?', { _shards: { total: 2, successful: 1, failed: 0 } }, /Not every shard/],
])('a scan that %s is no complete scan', async (_, spoilt, change, message) => {
  const [node, index] = [await startNode(), await indexOfOne()];
  node.intercept(async ({ path }, forward) => {
    const reply = await forward();
    return path.includes(spoilt) ? { ...reply, body: { ...JSON.parse(reply.body), ...change } } : reply;
  });
  await expect(scan(clientOf(node), index)).rejects.toThrow(message);
});
