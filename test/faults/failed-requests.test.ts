import { inspect } from 'node:util';
import { expect, inject, onTestFinished, test } from 'vitest';
import { SearchClient } from '../../indexer/search/client.js';
import { searchConfig } from '../../indexer/search/config.js';
import { startSearchProxy } from '../../scripts/faults/index.js';

test.each([
  ['a 429', { status: 429, body: { error: { type: 'es_rejected_execution_exception' } } }],
  ['a 503', { status: 503 }],
  ['a cut connection', 'drop'],
])('after %s, the client has not walked the request, and keeps nothing of it', async (_, answer) => {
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
