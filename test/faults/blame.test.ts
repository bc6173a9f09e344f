import { describe, expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { StandInProvider, vectorOf } from '../../scripts/product/provider.js';
import { isBulk } from '../../scripts/soak/search-faults.js';
import { openProject, SHORT_BACKOFF } from '../support/project.js';

const ITEMS = `CREATE TABLE items (id int PRIMARY KEY, name text, price numeric DEFAULT 1.5, lang text DEFAULT 'english');
  INSERT INTO items SELECT i, 'text ' || i FROM generate_series(1, 300) i;`;
const EMBEDDED = 'table: items\nfields: { name: , meaning: { embed: { from: name, model: small } } }';

/** These tests mostly wait, so they run side by side. */
async function scene({ onTestFinished }, mapping, schema = '') {
  const [proxy, provider] = await Promise.all([
    startSearchProxy(inject('servers').elasticsearch),
    StandInProvider.start(),
  ]);
  const env = { ELASTICSEARCH_URL: proxy.url, ...provider.env, ...SHORT_BACKOFF };
  const project = await openProject({ schema: ITEMS + schema, mappings: { items: mapping }, env });
  onTestFinished(() =>
    project
      .close()
      .finally(proxy.stop)
      .finally(() => provider.close()),
  );
  const letters = async () =>
    Object.fromEntries(
      (await project.sql('SELECT id, reason FROM aftercommit.dead_letters')).map(({ id, reason }) => [id, reason]),
    );
  return { proxy, provider, project, letters, start: () => project.spawn('run --setup').ready() };
}

describe.concurrent('one bad thing costs only itself:', () => {
  test('a value on which SQL fails with any code, in a load and live', async (context) => {
    const { project, letters, start } = await scene(
      context,
      'table: items\nfields: { cents: { sql: (price * 100)::int }, words: { sql: "to_tsvector(config(lang), name)::text" } }',
      `UPDATE items SET price = 'NaN' WHERE id = 7;
       CREATE FUNCTION config(text) RETURNS regconfig IMMUTABLE LANGUAGE plpgsql AS $$BEGIN
         IF $1 = 'greedy' THEN RAISE out_of_memory; ELSIF $1 <> 'english' THEN RAISE undefined_object; END IF;
         RETURN 'english'; END$$`,
    );
    const run = await start();
    await project.sql(
      `UPDATE items SET price = 2, lang = CASE id WHEN 8 THEN 'polish' WHEN 9 THEN 'greedy' ELSE lang END WHERE id > 7`,
    );

    expect(await run.wait()).toEqual({ deadLetters: 3 });
    expect(await letters()).toEqual({
      7: expect.stringContaining('NaN'),
      8: 'undefined_object',
      9: expect.stringContaining('out_of_memory'),
    });
    expect([
      await project.search.count(project.alias('items'), { term: { cents: 200 } }),
      await run.metric('rebuilds_total'),
    ]).toEqual([291, 1]);
    expect((await project.cli('verify')).stdout).toContain('300 documents, 3 missing, 0 stale');
  });

  test('a text that always gets 500, and one that gets it for its length', async (context) => {
    const { project, provider, letters, start } = await scene(
      context,
      EMBEDDED,
      `UPDATE items SET name = repeat('long ', 200) WHERE id = 250`,
    );
    provider.intercept = ({ input }) =>
      input.some((text) => text === 'text 137' || text.length > 600) ? [500, 'NaN'] : undefined;

    expect(await (await start()).wait()).toEqual({ deadLetters: 1 });

    const documents = await project.documents('items');
    expect([Object.keys(documents).length, Object.keys(documents).filter((id) => !documents[id].meaning)]).toEqual([
      300,
      ['137'],
    ]);
    expect(await letters()).toEqual({ 137: expect.stringContaining('answered 500') });
  });

  test.for([
    ['a gateway that fails', () => ({ status: 502, body: '<html>' })],
    ['a connection that is cut', () => 'drop'],
  ])('%s for one document', async ([, fail], context) => {
    const { project, proxy, letters, start } = await scene(context, 'table: items\nfields: [name]');
    const run = await start();
    proxy.intercept((request, forward) => (isBulk(request) && request.body.includes('<script>') ? fail() : forward()));
    await project.sql(`UPDATE items SET name = CASE id WHEN 5 THEN '<script>' ELSE 'changed' END`);

    expect(await run.wait()).toEqual({ deadLetters: 1 });
    expect(Object.keys(await letters())).toEqual(['5']);
    await project.expectIndex('items', `SELECT id, jsonb_build_object('name', name) AS doc FROM items WHERE id <> 5`);
  });

  test('on a server that refuses by chance, a run of bad luck blames no document, and a bad one is still found', async (context) => {
    const { project, proxy, letters, start } = await scene(context, 'table: items\nfields: [name]');
    const run = await start();
    const refusals = { unlucky: 1, jinxed: 12, bad: Infinity };
    const isRefused = ({ body }) => Object.keys(refusals).some((name) => body.includes(name) && refusals[name]-- > 0);
    proxy.intercept((request, forward) => (isBulk(request) && isRefused(request) ? { status: 429 } : forward()));
    await project.sql(`UPDATE items SET name = 'unlucky' WHERE id = 100`);
    await run.wait();
    await project.sql(`UPDATE items SET name = 'jinxed' WHERE id = 101`);
    await project.sql(`UPDATE items SET name = 'bad' WHERE id = 102`);

    expect(await run.wait()).toEqual({ deadLetters: 1 });
    expect(Object.keys(await letters())).toEqual(['102']);
    await project.expectIndex('items', `SELECT id, jsonb_build_object('name', name) AS doc FROM items WHERE id <> 102`);
  });

  test.for([413, 502])(
    'a proxy that answers %i past its size, for documents and for the cache of vectors',
    async (status, context) => {
      const { project, proxy, provider, start } = await scene(context, EMBEDDED);
      proxy.intercept((request, forward) => (isBulk(request) && request.body.length > 4000 ? { status } : forward()));

      const run = await start();
      expect(await run.wait()).toEqual({ deadLetters: 0 });
      proxy.requests.length = 0;
      await project.sql(`UPDATE items SET name = 'next ' || id`);
      await run.wait();

      expect((await project.get('items', 300)).meaning.map(Math.fround)).toEqual(vectorOf('next 300'));
      expect([provider.embedded.length, proxy.requests.filter((request) => request.status === status).length]).toEqual([
        600, 0,
      ]);
    },
  );
});
