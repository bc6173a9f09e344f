import { expect, test } from 'vitest';
import { Random } from '../../scripts/soak/random.js';
import { doctor } from '../hosting/refusals.js';
import { footprint, indexStatus } from '../support/inspect.js';
import { counted, NO_WRITES, ORACLE, SHOP, startRemembering } from './counted.js';

/** Each is written before the next comes, so that no merging of commits can save a write. */
async function inRounds(project, run, rounds, sql) {
  for (let round = 0; round < rounds; round++) {
    await project.sql(sql);
    await run.wait('refresh=false');
  }
}

const TOUCH_ALL = 'UPDATE brands SET seen_at = clock_timestamp()';

test('updates of an unmapped column build nothing, from a cold start and across ANALYZE, and the status says so', async () => {
  const { project, writesOf } = await counted(SHOP);
  await project.ok('run --setup --once');
  const run = await startRemembering(project);
  expect(await writesOf(() => inRounds(project, run, 4, TOUCH_ALL))).toEqual(NO_WRITES);
  expect(await writesOf(() => inRounds(project, run, 4, `ANALYZE brands; ${TOUCH_ALL}`))).toEqual(NO_WRITES);
  const sales = () => inRounds(project, run, 20, 'UPDATE products SET stock = stock + 1 WHERE id <= 20');
  expect(await writesOf(sales)).toEqual(NO_WRITES);
  const renames = `UPDATE brands SET name = 'other' WHERE id <= 2; UPDATE brands SET name = 'brand 2' WHERE id = 2`;
  expect(await writesOf(() => project.sql(renames))).toEqual({ indexed: 20, deleted: 0 });

  expect((await indexStatus(run, 'products')).tables).toEqual([
    { table: 'brands', changes: 403, skipped: 400, built: 40, equal: 20, documents: 20 },
    { table: 'products', changes: 400, skipped: 400, built: 0, equal: 0, documents: 0 },
  ]);
  const ofBrands = (name) => run.metric(`table_${name}_total`, 'index="products",table="brands"');
  const names = ['changes', 'changes_skipped', 'documents_built', 'documents_equal', 'documents'];
  expect(await Promise.all(names.map(ofBrands))).toEqual([403, 400, 40, 20, 20]);
  expect((await doctor(project)).warnings).not.toMatch(/full-identity/);
});

test('an ordinary day from a cold start writes each changed document once', async () => {
  const { project, writesOf } = await counted(SHOP);
  await project.ok('run --setup --once');
  const run = await project.start('run');
  const random = new Random(1);
  let edits = 0;
  const { indexed } = await writesOf(async () => {
    for (let commit = 1; commit <= 1000; commit++) {
      const [kind, popular] = [random.next(), (rows) => Math.ceil(rows ** random.next())];
      if (commit % 100 === 0) await project.sql('ANALYZE brands, products');
      if (kind < 0.05) await project.sql(`UPDATE products SET title = 'edited' WHERE id = ${++edits}`);
      else if (kind < 0.3) await project.sql(`${TOUCH_ALL} WHERE id = ${popular(50)}`);
      else await project.sql(`UPDATE products SET stock = stock + 1 WHERE id = ${popular(1000)}`);
    }
  });
  await project.expectIndex('products', ORACLE);
  expect(indexed).toBeLessThanOrEqual(1.2 * edits);
  expect(await run.metric('table_documents_built_total')).toBeLessThanOrEqual(15 * edits);
});

test('a loaded value is the text of the log, whatever its type, encoding or partition', async () => {
  const { project } = await counted({
    encoding: 'LATIN1',
    schema: `
      CREATE TABLE items (id char(3), part int, name text, at timestamptz, ratio float8, flag boolean, ip inet, bytes bytea,
        tags text[], seen int, PRIMARY KEY (part, id)) PARTITION BY LIST (part);
      CREATE TABLE one PARTITION OF items FOR VALUES IN (1);
      CREATE TABLE two PARTITION OF items FOR VALUES IN (2);
      INSERT INTO items SELECT 'a', part, 'é', now(), 1 / 3.0, true, '10.0.0.1', 'ab', '{a,"b c"}' FROM generate_series(1, 2) part`,
    mappings: { items: 'table: items\nid: [id, part]\nfields: [name, at, ratio, flag, ip, bytes, tags]' },
  });
  const run = await startRemembering(project, 'run --setup');
  // In Latin-1, its bytes are those of "é" in UTF-8.
  await project.sql(`UPDATE items SET name = 'Ã©' WHERE part = 1; UPDATE items SET seen = 1`);
  await run.wait();
  expect(
    Object.values(await project.documents('items'))
      .map(({ name }) => name)
      .sort(),
  ).toEqual(['Ã©', 'é']);
  expect((await indexStatus(run, 'items')).tables).toMatchObject([{ changes: 3, skipped: 2, documents: 1 }]);
});

test.each([
  ['a full identity', 'ALTER TABLE brands REPLICA IDENTITY FULL', 'ALTER TABLE brands REPLICA IDENTITY DEFAULT'],
  [
    'no publication',
    'ALTER PUBLICATION aftercommit DROP TABLE brands',
    'ALTER PUBLICATION aftercommit ADD TABLE brands',
  ],
])('a value that changed under %s, and then goes back, is written', async (_, leave, back) => {
  const { project } = await counted(SHOP);
  const run = await startRemembering(project, 'run --setup');
  for (const sql of [
    TOUCH_ALL,
    `${leave}; UPDATE brands SET name = 'other' WHERE id = 1; ${back}`,
    `UPDATE brands SET name = 'brand 1' WHERE id = 1`,
  ]) {
    await inRounds(project, run, 1, sql);
    await run.wait();
    await project.expectIndex('products', ORACLE);
  }
});

test('with a full identity for that table, they write nothing at all', async () => {
  const { project, writesOf } = await counted(SHOP);
  expect(await project.cli('setup --full-identity-for brnads')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/brnads.*brands/),
  });
  await project.ok('setup --full-identity-for public.brands');
  expect((await footprint(project)).fullIdentities).toEqual(['brands']);
  await project.start('run');
  expect(await writesOf(() => project.sql('UPDATE brands SET seen_at = now()'))).toEqual(NO_WRITES);
});

test('no update that changes a document is skipped, nor any event', async () => {
  const mappings = { products: `${SHOP.mappings.products}events: [stock]` };
  const { project, writesOf } = await counted({ ...SHOP, mappings });
  const run = await project.start();
  const TOUCH = 'UPDATE brands SET seen_at = clock_timestamp() WHERE id = 1';
  const steps = [
    [TOUCH, 0],
    [`UPDATE brands SET story = repeat('other ', 500) WHERE id = 1`, 20],
    // The story is stored out of line, and now left out of the log.
    [TOUCH, 0],
    [`UPDATE brands SET name = NULL WHERE id = 1`, 20],
    [`UPDATE brands SET name = '' WHERE id = 1`, 20],
    [`UPDATE brands SET story = repeat('long ', 500) WHERE id = 1`, 20],
    [
      `ALTER TABLE products DROP CONSTRAINT products_brand_id_fkey; DELETE FROM brands WHERE id = 1;
      INSERT INTO brands VALUES (1, 'new', 'short')`,
      20,
    ],
    [`UPDATE brands SET name = '', story = repeat('long ', 500) WHERE id = 1`, 20],
    [`UPDATE brands SET id = 99 WHERE id = 1; UPDATE brands SET name = 'moved', id = 1 WHERE id = 99`, 20],
    [`UPDATE brands SET name = '' WHERE id = 1`, 20],
    [`UPDATE products SET stock = 1 WHERE id = 1`, 0],
    [`UPDATE products SET stock = 2, title = 'new' WHERE id = 1`, 1],
  ];
  for (const [sql, indexed] of steps) {
    expect(await writesOf(() => project.sql(sql)), sql).toEqual({ indexed, deleted: 0 });
    await project.expectIndex('products', ORACLE);
  }
  expect(await run.metric('events_total')).toBe(2);
});
