import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, test } from 'vitest';
import { BUILD_SETTINGS } from '../../indexer/documents/read-page.js';
import { rootSearches, searchRoots } from '../../indexer/documents/root-search.js';
import { sourcesOf, wayKeyPart } from '../../indexer/mapping/plan/sources.js';
import { useDatabase } from '../mapping/database.js';
import { doctorOn, workOf } from './planned.js';

const shopFile = (path) => readFileSync(new URL(`../../scripts/bench/shop/${path}`, import.meta.url), 'utf8');

/** The benchmark's shop. Its texts are as long, and quicker to make. */
const shopOf = (products) =>
  shopFile('schema.sql')
    .replace(/^(\\set|VACUUM).*$/gm, '')
    .replaceAll(':products', products)
    .replace(/pg_temp\.words\([^)]*, (\d+)\)/g, `repeat('words ', $1)`);

const RUNS = {
  'a job': { suffix: ' LIMIT (SELECT 4001)' },
  'a fan-out': { ordered: true, suffix: '', settings: { ...BUILD_SETTINGS, plan_cache_mode: 'force_custom_plan' } },
};

describe.each([10_000, 40_000])('in a shop of %i products', (products) => {
  const database = useDatabase(shopOf(products));
  beforeAll(() => database.session.query('VACUUM ANALYZE'));

  test.each(['mappings', 'as-query'])('a change of any table reads about its own documents: %s', async (folder) => {
    const plan = await database.plan(shopFile(`${folder}/products.yaml`));
    const each = { brands: products / 100, tags: (3 * products) / 500, customers: 15, product_tags: 1, reviews: 1 };
    const sources = [...sourcesOf(plan).entries()].slice(1);
    expect(sources.map(([, { rows }]) => rows.table.name).sort()).toEqual(Object.keys(each).sort());
    for (const [source, { rows, way }] of sources) {
      for (const [name, { ordered, suffix, settings }] of Object.entries(RUNS)) {
        for (const ids of [['70'], ['70', '80', '90']]) {
          const keys = ids.map((id) => [way ? wayKeyPart(id) : id]);
          const work = await searchRoots(rootSearches(plan, source, { ordered }), { source, keys }, (sql, values) =>
            workOf(database, sql + suffix, values, settings),
          );
          const what = `${name}, for ${ids.length} of ${rows.table.name}`;
          expect(work.rows, what).toBe(ids.length * each[rows.table.name]);
          expect(work.read, what).toBeLessThanOrEqual(2 * work.rows + 100);
        }
      }
    }
    expect(await doctorOn(database, plan)).toEqual([]);
  });

  test('so does one of so few shelves that ten of them would be worth a scan', async () => {
    await database.session.query(`
      CREATE TABLE shelves AS SELECT n AS id, 'shelf ' || n AS name FROM generate_series(1, 50) n;
      CREATE TABLE places AS SELECT id AS product_id, (1 + id % 50)::int AS shelf_id FROM products;
      ALTER TABLE shelves ADD PRIMARY KEY (id);
      ALTER TABLE places ADD PRIMARY KEY (product_id, shelf_id), ADD FOREIGN KEY (product_id) REFERENCES products,
        ADD FOREIGN KEY (shelf_id) REFERENCES shelves;
      CREATE INDEX ON places (shelf_id);
      ANALYZE shelves, places`);
    const plan = await database.plan(
      'table: products\nfields: { shelves: { table: shelves, through: places, pluck: name } }',
    );
    const work = await workOf(database, rootSearches(plan, 2)[0].sql(1), [['7']]);
    expect(work.rows).toBe(products / 50);
    expect(work.read).toBeLessThanOrEqual(2 * work.rows + 100);
  });

  test('a search for too many roots still ends at its limit', async () => {
    const plan = await database.plan('table: products\nfields: { brand: { table: brands, pluck: name } }');
    const work = await workOf(database, `${rootSearches(plan, 1)[0].sql(1)} LIMIT 10`, [['7']]);
    expect(work).toEqual({ rows: 10, read: 10 });
  });

  test('doctor names a plain join whose index cannot serve its search', async () => {
    await database.session.query('CREATE TABLE makers (id numeric PRIMARY KEY, name text)');
    const plan = await database.plan(
      'table: products\nfields: { maker: { table: makers, join: { brand_id: id }, pluck: name } }',
    );
    expect(await doctorOn(database, plan)).toEqual([
      expect.stringContaining('reads all of "products" to find the documents of a change of "makers"'),
    ]);
  });
});
