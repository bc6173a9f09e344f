import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { parse } from 'yaml';
import { createClient } from '../../indexer/client/index.js';
import { startSearch } from '../../scripts/servers/index.js';
import { startLlama } from '../../scripts/servers/llama.js';
import { installModelRuntime } from '../../scripts/servers/local-model.js';
import { causesOf } from '../shaping/articles.js';
import { createProject, until } from '../support/project.js';

const KEY = 'llama-key-0123';
const SCHEMA = `CREATE TABLE products (id int PRIMARY KEY, title text, notes text, price numeric DEFAULT 19.90);
  INSERT INTO products (id, title, notes) VALUES
    (1, 'Venus flytrap', 'Keep it on a sunny windowsill. Give it rain water only.'),
    (2, 'Wool socks', 'Knitted in Norway. Wash them cold, by hand.'),
    (3, 'Espresso machine', repeat('It grinds beans and froths milk. ', 200)),
    (4, NULL, NULL)`;
const mapping = (model = 'Xenova/all-MiniLM-L6-v2') => `table: products
fields:
  title:
  notes:
  price:
  meaning: { embed: { from: [title, notes], model: ${model} } }
  passages: { embed: { from: notes, model: ${model}, chunk: 40 } }`;

let local, llama;
beforeAll(async () => {
  [local, llama] = await Promise.all([installModelRuntime(), startLlama(KEY)]);
});
afterAll(() => llama?.stop());

/** The manual's query for that engine. */
function hybridQuery(engine, words, vector) {
  const page = readFileSync(new URL('../../docs/embeddings.md', import.meta.url), 'utf8');
  const [, code] = new RegExp(`// ${engine}\\nconst query = ([^]*?);\\n`, 'i').exec(page);
  return parse(
    code
      .replace('query: words', `query: ${words}`)
      .replace(/(query_vector: )?\bvector\b/, (_, key) => `${key ?? 'vector: '}[${vector}]`),
  );
}

describe.each([
  ['Elasticsearch 8', 'on this machine', undefined],
  ['Elasticsearch 9', 'behind llama.cpp', { engine: 'elasticsearch', major: 9 }],
  ['OpenSearch with k-NN', 'behind llama.cpp', { engine: 'opensearch', knn: true }],
])('%s, with the model %s', (_, where, distribution) => {
  test('finds by meaning, follows an edit, verifies, and rebuilds for nothing', async () => {
    const server = distribution && (await startSearch({ ...distribution, heapMb: 512 }));
    onTestFinished(() => server?.stop());
    const env = where === 'on this machine' ? local : { EMBEDDINGS_URL: llama.url, EMBEDDINGS_API_KEY: KEY };
    const project = await createProject({
      schema: SCHEMA,
      mappings: { products: mapping() },
      search: server?.url,
      env,
    });
    const best = async (words) =>
      JSON.parse((await project.ok(['search', 'products', words, '--json'])).stdout).hits[0];
    const run = await project.start();
    expect(await run.wait()).toEqual({ deadLetters: 0 });
    expect(await best('coffee')).toMatchObject({ id: '3', foundBy: ['meaning', 'passages'] });

    await project.sql(`UPDATE products SET title = 'Tennis racket', notes = 'Strung for a fast serve.' WHERE id = 2`);
    await run.wait();
    const { vector } = await createClient({ url: await run.url() }).embed({
      index: 'products',
      field: 'meaning',
      text: 'ball sports',
    });
    expect(vector).toHaveLength(384);
    const query = hybridQuery(distribution?.engine ?? 'elasticsearch', 'ball sports', vector);
    const { hits } = await project.search.request('POST', `/${project.alias('products')}/_search`, { query });
    expect(hits.hits[0]._id).toBe('2');

    const embedded = await run.metric('texts_embedded_total');
    await project.ok('reindex');
    await project.ok('verify');
    expect(await run.metric('texts_embedded_total')).toBe(embedded);
  });
});

test('the model gives the same vector on this machine and behind llama.cpp', async () => {
  const vectors = [];
  for (const env of [local, { EMBEDDINGS_URL: llama.url, EMBEDDINGS_API_KEY: KEY }]) {
    const project = await createProject({ schema: SCHEMA, mappings: { products: mapping() }, env });
    await project.ok('run --once --setup');
    vectors.push((await project.get('products', 1)).meaning);
  }
  expect(vectors[0].reduce((sum, number, at) => sum + number * vectors[1][at], 0)).toBeCloseTo(1, 3);
});

test('a model that cannot be loaded is named, and stops no other index', async () => {
  const mappings = { products: mapping('./mappings'), titles: 'table: products\nfields: [title]' };
  const project = await createProject({ schema: SCHEMA, mappings, env: local });
  const run = project.spawn('run --setup');
  await until('the cause', async () => (await causesOf(run)).includes('Cannot run the model "./mappings"'));
  await until('the other index', () => project.get('titles', 1));
  expect((await run.stop()).code).toBe(0);
});

const cosine = (a, b) => a.reduce((sum, number, at) => sum + number * b[at], 0);

test("a model is pooled as it says, and an index that was not is rebuilt, while the mean's vectors stay", async () => {
  const project = await createProject({ schema: SCHEMA, mappings: { products: mapping() }, env: local });
  await project.ok('run --once --setup');
  cpSync(join(local.EMBEDDINGS_MODEL_CACHE, 'Xenova/all-MiniLM-L6-v2'), join(project.folder, 'model'), {
    recursive: true,
  });
  const field = (name, rest) => `  ${name}: { embed: { from: title, model: ./model${rest} } }`;
  const stated = ['mean', 'cls', 'last'].map((pooling) => field(pooling, `, pooling: ${pooling}`));
  project.map('products', ['table: products', 'fields:', '  title:', field('own', ''), ...stated].join('\n'));
  await project.ok('run --once');
  const before = await project.get('products', 2);
  expect(before.own).toEqual(before.mean);
  for (const other of [before.cls, before.last]) expect(cosine(before.mean, other)).toBeLessThan(0.99);

  project.write('model/1_Pooling/config.json', '{ "pooling_mode_cls_token": true, "pooling_mode_mean_tokens": false }');
  const run = await project.start('run');
  await run.wait();
  expect(await project.get('products', 2)).toEqual({ ...before, own: before.cls });
  const client = createClient({ url: await run.url() });
  for (const name of ['own', 'mean', 'last']) {
    const { vector } = await client.embed({ index: 'products', field: name, text: 'Wool socks' });
    expect(cosine(vector, before[name === 'own' ? 'cls' : name])).toBeCloseTo(1, 4);
  }
  expect(await run.metric('texts_embedded_total')).toBe(0);
  await project.ok('verify');
});
