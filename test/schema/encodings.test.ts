import { expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { onBulk } from '../../scripts/soak/search-faults.js';
import { indexStatus } from '../support/inspect.js';
import { createProject, until } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';

const SCHEMA = `
  CREATE TABLE items ("clé" text PRIMARY KEY, name text, unmapped text, code text UNIQUE);
  CREATE TABLE parts (id int PRIMARY KEY, code text);
  INSERT INTO items VALUES ('é€', 'one', NULL, 'ü'), ('b', 'two', NULL, NULL)`;
const MAPPING = `
table: items
fields:
  name:
  parts: { table: parts, join: { code: code }, pluck: id }
`;

test.each([
  ['SQL_ASCII', 'e9'],
  ['WIN1252', '9d'],
])('in %s, a byte that is no character (%s) stops nothing', async (encoding, hex) => {
  const project = await createProject({ encoding, schema: SCHEMA, mappings: { items: MAPPING } });
  const run = await project.start();
  const bad = `convert_from('\\x${hex}', '${encoding}')`;
  const after = async (sql) => {
    await project.sql(sql);
    return { ...(await run.wait()), ...(await project.documents('items')) };
  };

  expect(
    await after(`UPDATE items SET unmapped = ${bad}, name = name || 'ß'; INSERT INTO parts VALUES (1, 'ü')`),
  ).toEqual({
    deadLetters: 0,
    'é€': { name: 'oneß', parts: [1] },
    b: { name: 'twoß', parts: [] },
  });
  expect(await after(`UPDATE items SET name = CASE "clé" WHEN 'b' THEN 'new' ELSE ${bad} END`)).toEqual({
    deadLetters: 1,
    b: { name: 'new', parts: [] },
  });
  expect(await after(`UPDATE items SET name = 'mended'`)).toMatchObject({ deadLetters: 0, 'é€': { name: 'mended' } });
  expect((await indexStatus(run, 'items')).live.reason).toBe('first load');

  // A link that cannot be given back to the server is followed by a rebuild.
  await after(`UPDATE items SET code = ${bad} WHERE "clé" = 'b'`);
  expect(await after(`INSERT INTO parts VALUES (2, ${bad})`)).toMatchObject({ deadLetters: 0, b: { parts: [2] } });

  await project.sql(`INSERT INTO items VALUES (${bad}, 'no id')`);
  await until('the index to say why it is broken', async () =>
    (await indexStatus(run, 'items')).problem?.includes(`0x${hex}`),
  );
  await project.sql(`DELETE FROM items WHERE name = 'no id'; UPDATE items SET name = 'last'`);
  await until('the rebuild', async () => (await project.get('items', 'b')).name === 'last' && (await run.wait()));
  expect(run.stderr).not.toContain('A bug');
});

test('a message that the encoding cannot hold is stored all the same', async () => {
  const proxy = await untilTestEnds(startSearchProxy(inject('servers').elasticsearch));
  const project = await createProject({
    encoding: 'LATIN1',
    schema: `CREATE TABLE items (id text PRIMARY KEY); INSERT INTO items VALUES ('a')`,
    mappings: { items: 'table: items\nfields: [id]' },
    env: { ELASTICSEARCH_URL: proxy.url },
  });
  const run = await project.start();
  const refuse = (status, type) =>
    proxy.intercept(
      onBulk(() => ({ status: 200, body: { items: [{ index: { status, error: { type, reason: 'no → 😀' } } }] } })),
    );
  const status = async () => JSON.parse((await project.cli('status --json')).stdout);

  refuse(503, 'unavailable_shards_exception');
  await project.sql(`INSERT INTO items VALUES ('é')`);
  await until(
    'the stored cause',
    async () => (await project.sql('SELECT causes FROM aftercommit.installation'))[0].causes[0],
  );
  refuse(400, 'document_parsing_exception');

  expect(await run.wait()).toEqual({ deadLetters: 1 });
  expect((await status()).latestDeadLetters).toMatchObject([
    { id: 'é', reason: expect.stringContaining('no \\u2192') },
  ]);
});
