import { inspect } from 'node:util';
import { expect, inject, onTestFinished, test } from 'vitest';
import { SearchClient } from '../../indexer/search/transport/client.js';
import { searchConfig } from '../../indexer/search/config.js';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { createProject } from '../support/project.js';

const REFUSALS = [
  ['a 429', { status: 429, body: { error: { type: 'es_rejected_execution_exception' } } }],
  ['a 503', { status: 503 }],
  ['a cut connection', 'drop'],
];

test.each(REFUSALS)('after %s, the client has not walked the request, and keeps nothing of it', async (_, answer) => {
  const proxy = await startSearchProxy(inject('servers').elasticsearch);
  const client = new SearchClient(searchConfig({ url: proxy.url }), new AbortController().signal);
  onTestFinished(() => Promise.all([client.close(), proxy.stop()]));
  proxy.intercept(() => answer);
  let walks = 0;
  const bulkBody = Object.defineProperty(Buffer.alloc(1000), 'marker', { enumerable: true, get: () => ++walks });

  const error = await client.text({ method: 'POST', path: ['_bulk'], bulkBody }).catch((thrown) => thrown);
  expect(error).toMatchObject({ server: 'search', status: answer.status });
  expect(walks).toBe(0);
  expect(inspect([error, client], { depth: 12, showHidden: true })).not.toContain('marker');
});

test.each(REFUSALS)('an index is built although every tenth request gets %s', async (_, answer) => {
  const proxy = await startSearchProxy(inject('servers').opensearch, { record: false });
  onTestFinished(() => proxy.stop());
  const project = await createProject({
    engine: 'opensearch',
    schema: `CREATE TABLE t (id int PRIMARY KEY, name text); INSERT INTO t VALUES (1, 'a')`,
    mappings: { t: 'table: t\nfields: [name]' },
    env: { ELASTICSEARCH_URL: proxy.url },
  });
  let requests = 0;
  proxy.intercept((_, forward) => (++requests % 10 === 0 ? answer : forward()));
  await project.start();
  expect(await project.get('t', 1)).toEqual({ name: 'a' });
});
