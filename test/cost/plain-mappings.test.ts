import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startProvider } from '../shaping/provider.js';
import { counted, SHOP } from './counted.js';

const WITH_FEATURES = `id: id
query: SELECT p.id, title, name FROM products p JOIN brands b ON b.id = brand_id
transform: ./same.mjs
fields:
  title:
  name:
  meaning: { embed: { from: [title], model: small } }
`;

/** What a load and a change take beside their documents. Node's coverage has a file for each thread, and names its scripts. */
async function extrasOf(products) {
  const provider = await startProvider();
  const { project, proxy } = await counted({ ...SHOP, mappings: { products }, env: provider.env });
  project.write('mappings/same.mjs', 'export default (document) => document;');
  const folder = join(project.folder, 'coverage');
  const run = await project.start('run --setup', { NODE_V8_COVERAGE: folder });
  await run.wait();
  await project.sql(`UPDATE brands SET name = 'renamed' WHERE id = 1`);
  await run.wait();
  expect(await project.search.count(project.alias('products'))).toBe(1000);
  await run.stop();

  const threads = readdirSync(folder).map((file) => readFileSync(join(folder, file), 'utf8'));
  return {
    sqlReader: threads.some((scripts) => /libpg-query|pgsql-deparser|mapping\/follow\/|read-select/.test(scripts)),
    thread: threads.length > 1,
    provider: provider.requests.length > 0,
    vectorCache: proxy.requests.some(({ path }) => path.includes('-aftercommit-vectors')),
  };
}

test.each([
  [
    'a mapping of plain joins takes no reader of SQL, thread, provider or cache of vectors',
    SHOP.mappings.products,
    false,
  ],
  ['a query with a transform and a vector takes each of them', WITH_FEATURES, true],
])('%s', async (_, mapping, taken) => {
  expect(await extrasOf(mapping)).toEqual({ sqlReader: taken, thread: taken, provider: taken, vectorCache: taken });
});
