import { expect, test } from 'vitest';
import { createClient } from '../../indexer/client/index.js';
import { startPostgres } from '../../scripts/servers/index.js';
import { indexStatus, sideEntries } from '../support/inspect.js';
import { until } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import { articles, causesOf, MAPPING, reasons, valuesOf } from './articles.js';
import { KEY, startProvider, vectorOf } from './provider.js';

const embedded = (keys = 'model: small') => `${MAPPING}  meaning: { embed: { from: [title, author.name], ${keys} } }\n`;
const AUTHORS = 'table: authors\nfields: [name]';

async function expectVectors(project, options) {
  const rows = await project.sql(
    `SELECT r.id, concat_ws(E'\n', title, name) AS text FROM articles r LEFT JOIN authors a ON a.id = author_id`,
  );
  const stored = Object.entries(await valuesOf(project, 'meaning'));
  expect(Object.fromEntries(stored.map(([id, vector]) => [id, vector?.map(Math.fround)]))).toEqual(
    Object.fromEntries(rows.map(({ id, text }) => [id, text ? vectorOf(text, options) : undefined])),
  );
}

test('each text is paid for once: through changes, a reindex, verify, a repair, a restart and a worker', async () => {
  const provider = await startProvider();
  const project = await articles({ mappings: { articles: embedded() }, env: provider.env, redis: true });
  const alias = project.alias('articles');
  const template = { index_patterns: [`${alias}-*`], template: { aliases: { [alias]: {} } } };
  await project.search.request('PUT', `/_index_template/${alias}`, template);
  await project.sql(`INSERT INTO articles (id, title, author_id) VALUES (4, 'one', 1), (5, NULL, NULL)`);
  expect(JSON.parse((await project.ok('preview articles 1')).stdout).meaning).toEqual({ vectorOf: 'one\nAnn' });
  const run = await project.start();
  await project.search.request('DELETE', `/_index_template/${alias}`);
  await expectVectors(project);
  expect(provider.embedded.splice(0).sort()).toEqual(['one\nAnn', 'three\nBo', 'two\nAnn']);

  await project.sql(`UPDATE articles SET price = 2; UPDATE authors SET name = 'Bea' WHERE id = 2`);
  await run.wait();
  expect(provider.embedded).toEqual(['three\nBea']);
  expect(await run.metric('texts_embedded_total')).toBe(4);
  expect(await run.metric('embedding_cache_hits_total')).toBeGreaterThanOrEqual(2);

  provider.requests.length = 0;
  await project.ok('reindex');
  await run.stop();
  await project.sql(`UPDATE articles SET price = 3; UPDATE articles SET title = 'new' WHERE id = 2`);
  expect((await project.cli('verify')).stdout).toContain('5 stale');
  expect(provider.requests).toEqual([]);

  await project.database.dropSlots();
  const [leader] = await Promise.all([
    project.start('run --setup', { AFTERCOMMIT_CONCURRENCY: '0' }),
    project.start('worker'),
  ]);
  await leader.wait();
  await project.ok('verify');
  await expectVectors(project);
  expect(provider.requests.map(({ input }) => input)).toEqual([['new\nAnn']]);
  const cache = await project.search.request('GET', `/${alias}-aftercommit-vectors`);
  expect(Object.values(cache)).toMatchObject([{ settings: { index: { hidden: 'true' } } }]);
  expect(Object.values(cache)[0].aliases).toEqual({});
});

test('a changed model swaps with no gap, and queries get the model of the live index', async () => {
  const provider = await startProvider();
  const env = { ...provider.env, AFTERCOMMIT_TOKEN: 'a token' };
  const project = await articles({ mappings: { articles: embedded() }, env });
  const run = await project.start();
  const client = createClient({ url: await run.url(), token: 'a token' });
  const queryVector = async () =>
    (await client.embed({ index: 'articles', field: 'meaning', text: 'x' })).vector.map(Math.fround);
  expect((await run.fetch('/embed', { method: 'POST', headers: {} })).status).toBe(401);
  await expect(client.embed({ index: 'articles', text: ' ' })).rejects.toMatchObject({ status: 400 });
  await expect(client.embed({ index: 'article', text: 'x' })).rejects.toThrow('Did you mean "articles"?');
  await expect(client.embed({ index: 'articles', field: 'title', text: 'x' })).rejects.toMatchObject({ status: 404 });
  const { hits } = JSON.parse((await project.ok(['search', 'articles', 'three\nBo', '--json'])).stdout);
  expect(hits.map(({ foundBy }) => foundBy)).toEqual([['words', 'meaning'], ['meaning'], ['meaning']]);
  expect(hits[0]).toMatchObject({ id: '3', document: { title: 'three' } });

  let release;
  const held = new Promise((resolve) => (release = resolve));
  provider.intercept = ({ model, input }) => (model === 'large' && input[0] !== 'aftercommit' ? held : undefined);
  project.map('articles', embedded("model: large, dimensions: 16, queryPrefix: 'query: '"));
  const reindex = project.ok('reindex');
  await until('the rebuild', async () => (await indexStatus(run, 'articles')).rebuild);
  await project.sql(`UPDATE articles SET title = 'edited' WHERE id = 1`);
  await until('the live change', async () => (await valuesOf(project, 'title'))[1] === 'edited');
  await expectVectors(project);
  expect(await queryVector()).toEqual(vectorOf('x'));

  release();
  await reindex;
  await expectVectors(project, { model: 'large', dimensions: 16 });
  expect(await queryVector()).toEqual(vectorOf('query: x', { model: 'large', dimensions: 16 }));
});

test("a provider's outage holds its index alone, lets go of the slot, and loses nothing", async () => {
  const provider = await startProvider();
  const project = await articles({ mappings: { articles: embedded(), authors: AUTHORS }, env: provider.env });
  const run = await project.start();
  provider.intercept = () => [503, `overloaded, ${KEY}`];
  await project.sql(`UPDATE articles SET price = 2; UPDATE articles SET title = 'edited' WHERE id = 1`);
  await until('the cause', async () =>
    (await causesOf(run)).includes('answered 503 for the model "small": overloaded'),
  );
  await until('status', async () => (await project.ok('status')).stdout.includes('answered 503'));
  expect(await run.metric('waiting', 'embeddings')).toBe(1);
  expect(await project.get('articles', 1)).toMatchObject({ title: 'edited', price: 2, meaning: null });
  expect(await project.get('articles', 2)).toMatchObject({ price: 2 });

  await project.sql(`INSERT INTO authors VALUES (3, 'Cy')`);
  const [{ lsn }] = await project.sql('SELECT pg_current_wal_lsn() AS lsn');
  await until('the other index', () => project.get('authors', 3));
  const confirmed =
    'SELECT FROM pg_replication_slots WHERE database = current_database() AND confirmed_flush_lsn >= $1';
  await until('the slot to move', async () => (await project.sql(confirmed, [lsn])).length > 0);
  expect((await run.fetch('/wait?timeout=0.3', { method: 'POST' })).status).toBe(504);

  await run.stop('SIGKILL');
  provider.intercept = () => undefined;
  expect(await (await project.start()).wait()).toEqual({ deadLetters: 0 });
  await expectVectors(project);
  expect(provider.embedded).toHaveLength(4);
  expect(run.stderr).not.toContain(KEY);
});

test('a wrong key ends a command with exit 2, and is an outage of one index under run', async () => {
  const provider = await startProvider();
  const env = { ...provider.env, EMBEDDINGS_API_KEY: 'wrongkey' };
  const project = await articles({ mappings: { articles: embedded(), authors: AUTHORS }, env });
  const none = await project.cli('run --setup', { EMBEDDINGS_URL: '' });
  expect(none).toMatchObject({ code: 2, stderr: expect.stringContaining('npm install @huggingface/transformers') });
  const refused = await project.cli('reindex --setup');
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringContaining('Check EMBEDDINGS_API_KEY') });
  const run = project.spawn('run --setup');
  await until('the other index', () => project.get('authors', 1));
  await until('the cause', async () => (await causesOf(run)).includes('Check EMBEDDINGS_API_KEY'));
  expect(refused.stderr + run.stderr).not.toContain('wrongkey');
});

test('chunks come from the transformed document, and a refused text is one dead letter', async () => {
  const provider = await startProvider();
  provider.intercept = ({ input }) => (input.includes('p: poison') ? [400, 'not this one'] : undefined);
  const mapping = `${MAPPING}  parts: { embed: { from: body, model: small, chunk: 12, prefix: 'p: ' } }\ntransform: ./a.mjs`;
  const project = await articles({ mappings: { articles: mapping }, env: provider.env });
  project.write('mappings/a.mjs', `export default ({ title }) => ({ body: title.replace(/<.*?>/g, '') });`);
  await project.sql(`UPDATE articles SET title = (ARRAY['<b>First part.</b> Second part', 'poison', '<p>'])[id]`);
  const run = await project.start();
  expect(await run.wait()).toEqual({ deadLetters: 1 });
  expect(await reasons(project)).toEqual({ 2: expect.stringContaining('not this one') });
  const { 1: parts, ...others } = await valuesOf(project, 'parts');
  expect(others).toEqual({ 2: null, 3: null });
  expect(parts.map(({ text, vector }) => [text, vector.map(Math.fround)])).toEqual(
    ['First part.', 'Second part'].map((text) => [text, vectorOf(`p: ${text}`)]),
  );
  expect((await project.ok(['search', 'articles', 'p: Second part'])).stdout).toMatch(
    /^1 {2}by words, parts {2}\{"body"/,
  );
});

test('OpenSearch without its k-NN plugin stores the vectors, and is searched by words', async () => {
  const provider = await startProvider();
  const mappings = { articles: embedded('model: small, chunk: 100') };
  const project = await articles({ mappings, env: provider.env, engine: 'opensearch' });
  await project.ok('run --once --setup');
  expect((await project.get('articles', 3)).meaning[0].vector.map(Math.fround)).toEqual(vectorOf('three\nBo'));
  expect(await project.ok('search articles three')).toMatchObject({
    stdout: expect.stringMatching(/^3 {2}by words {2}.*\n$/),
    stderr: expect.stringContaining('is not mapped as a vector'),
  });
});

test('a slow answer is not written with another text, nor for a row that has gone meanwhile', async () => {
  const provider = await startProvider();
  const mappings = { articles: `${embedded()}settings: { gc_deletes: 0s }` };
  const project = await articles({ mappings, env: provider.env });
  const run = await project.start();
  const releases = [];
  provider.intercept = () => new Promise((resolve) => releases.push(() => resolve()));
  await project.sql(`UPDATE articles SET title = 'slow ' || id WHERE id < 3`);
  await until(
    'the debts to be tried',
    async () => (await project.sql('SELECT FROM aftercommit.dead_letters WHERE retries > 0')).length,
  );
  await project.sql(`DELETE FROM articles WHERE id = 1; UPDATE articles SET title = 'newer' WHERE id = 2`);
  await until('the next request', () => releases.length === 2);
  // Past the time in which a page counts as fresh.
  await new Promise((resolve) => setTimeout(resolve, 5100));

  releases[0]();
  await until('the slow page', async () => (await run.metric('documents_total', 'superseded')) > 0);
  expect([await project.get('articles', 1), await project.get('articles', 2)]).toMatchObject([
    undefined,
    { title: 'newer', meaning: null },
  ]);
  releases[1]();
  await run.wait();
  await expectVectors(project);
});

test('a job waits for its commit to be visible, and not for a vector of the text before it', async () => {
  const settings = { fsync: 'off', synchronous_standby_names: 'absent', synchronous_commit: 'local' };
  const postgres = await untilTestEnds(startPostgres({ settings }));
  const provider = await startProvider();
  const project = await articles({ postgres: postgres.url, mappings: { articles: embedded() }, env: provider.env });
  const run = await project.start();
  let release;
  provider.intercept = ({ input }) =>
    input[0].startsWith('slow') ? new Promise((resolve) => (release = resolve)) : undefined;
  await project.sql(`UPDATE articles SET title = 'slow' WHERE id = 2`);
  await until('the request', () => release !== undefined);

  const commit = project.sql(`SET LOCAL synchronous_commit = on; UPDATE articles SET title = 'newer' WHERE id = 2`);
  await until('the job to wait', async () => /not visible yet/.test(await causesOf(run)));
  await project.sql(`SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'`);
  await commit;

  await until('the newer text', async () => (await project.get('articles', 2)).title === 'newer');
  release();
  await run.wait();
  await expectVectors(project);
});

test('the cache sheds a vector that two sweeps in a row found in no document', async () => {
  const provider = await startProvider();
  const project = await articles({ mappings: { articles: embedded() }, env: provider.env });
  const cache = `${project.alias('articles')}-aftercommit-vectors`;
  const entries = async () =>
    (await sideEntries(project, 'articles-aftercommit-vectors')).filter(({ vector }) => vector);
  const aDayLater = async (condition) => {
    await project.search.request('PUT', `/${cache}/_doc/last-sweep`, { aftercommit: '{"sweptAt":1}' });
    const run = await project.start();
    await until('the sweep', async () => condition(await entries()));
    return run;
  };
  const first = await project.start();
  await project.sql('DELETE FROM articles WHERE id < 3');
  await first.wait();
  await first.stop();

  const second = await aDayLater((all) => all.filter(({ unused }) => unused).length === 2);
  await project.sql(`INSERT INTO articles (id, title, author_id) VALUES (1, 'one', 1)`);
  await second.wait();
  await second.stop();
  await aDayLater((all) => all.length === 2 && !all.some(({ unused }) => unused));
  await project.ok('verify');
  expect(provider.embedded).toHaveLength(3);
});
