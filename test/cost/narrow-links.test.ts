import { expect, test } from 'vitest';
import { rootSearches } from '../../indexer/documents/root-search.js';
import { recompile } from '../../indexer/catalog/recompile.js';
import { shapeOf } from '../../indexer/mapping/plan/shape.js';
import { sourcesOf, wayKeyPart } from '../../indexer/mapping/plan/sources.js';
import { parseDefinition } from '../../indexer/mapping/read/parse-definition.js';
import { keyParameters } from '../../indexer/mapping/sql/key-sql.js';
import { createProject } from '../support/project.js';
import { useDatabase } from '../mapping/database.js';
import { mappingOf } from '../sql/tables.js';
import { doctorOn } from './planned.js';

const TABLES = `
  CREATE TABLE currencies (id int PRIMARY KEY, code text);
  CREATE TABLE variants (id int PRIMARY KEY, product_id int);
  CREATE TABLE prices (id int PRIMARY KEY, variant_id int, currency text, currency_id int, amount int);
  CREATE TABLE buyers (id int PRIMARY KEY, currency_id int);
  CREATE TABLE orders (id int PRIMARY KEY, product_id int, buyer_id int);
  CREATE INDEX ON variants (product_id);
  CREATE INDEX ON prices (variant_id);`;

/** A product has two variants, each with one price. Nothing is analyzed. */
const ROWS = `
  INSERT INTO currencies VALUES (1, 'EUR');
  INSERT INTO variants SELECT n, (n + 1) / 2 FROM generate_series(1, 1000) n;
  INSERT INTO prices SELECT n, n, 'EUR', 1, n FROM generate_series(1, 1000) n;
  INSERT INTO buyers SELECT n, 1 FROM generate_series(1, 500) n;
  INSERT INTO orders SELECT n, n, n FROM generate_series(1, 500) n;`;

const [filled, empty] = [useDatabase(TABLES + ROWS), useDatabase(TABLES)];

const priced = (value, join = '') =>
  mappingOf(`SELECT p.id, (SELECT ${value}) AS value FROM prices p JOIN variants v ON v.id = p.variant_id ${join}`);
const lowest = (wide, join) =>
  priced(
    `min(s.amount) FROM variants sv JOIN prices s ON s.variant_id = sv.id WHERE sv.product_id = v.product_id AND ${wide}`,
    join,
  );

/** The most roots that the row with id 1 finds, for any use of each table. */
async function reach(plan) {
  const most = {};
  for (const [at, { rows, way, keyColumns }] of sourcesOf(plan).entries()) {
    const { name } = rows.table;
    if (!way || name === 'currencies') continue;
    const [row] = await filled.session.query(`SELECT * FROM ${name} WHERE id = 1`);
    const [search] = rootSearches(plan, at);
    const key = keyColumns.map((column) => wayKeyPart(String(row[column])));
    const found = await filled.session.query(search.sql(1), keyParameters([key], search.parameters));
    most[name] = Math.max(most[name] ?? 0, found.length);
  }
  return most;
}

const BESIDE_THE_PRODUCT = [
  ['s.currency = p.currency'],
  ['s.currency_id = p.currency_id'],
  ['lower(s.currency) = lower(p.currency)'],
  ['s.amount <= p.amount'],
  ['s.currency_id = c.id', 'JOIN currencies c ON c.id = p.currency_id'],
];

test.each(BESIDE_THE_PRODUCT)('a way goes through the product, and not by %s alone', async (wide, join) => {
  const plan = await filled.plan(lowest(wide, join));
  expect(await reach(plan)).toEqual({ prices: 2, variants: 2 });
  expect(await doctorOn(filled, plan)).toEqual([]);
});

test.each(BESIDE_THE_PRODUCT)('so it does if the tables were empty at first: %s', async (wide, join) => {
  expect(await reach(await empty.plan(lowest(wide, join)))).toEqual({ prices: 2, variants: 2 });
});

test('the narrow link is found also where it is on the other table, and the types are alike', async () => {
  const yaml = priced(
    'count(*) FROM buyers b JOIN orders o ON o.buyer_id = b.id WHERE o.product_id = v.product_id AND b.currency_id = p.currency_id',
  );
  expect(await reach(await filled.plan(yaml))).toEqual({ buyers: 2, orders: 2, variants: 1 });
});

test('doctor names a way that reaches much of the index, but not that of a small table of which each root has one row', async () => {
  const yaml = priced(
    'avg(amount) FROM prices s WHERE s.currency = p.currency',
    'JOIN currencies c ON c.id = p.currency_id',
  );
  expect(await doctorOn(filled, await filled.plan(yaml))).toEqual([
    expect.stringMatching(/one row of "prices" builds about 1000 documents.*--follows/),
  ]);
});

test('a stored plan keeps its ways, with no rebuild, when the rows would give others', async () => {
  const yaml = lowest('s.currency_id = p.currency_id');
  // Here the currency is the narrow link, as it seemed to a release that did not look at rows.
  await empty.session.query(`${ROWS} UPDATE variants SET product_id = 1; UPDATE prices SET currency_id = id`);
  const stored = await empty.plan(yaml);
  await empty.session.query('TRUNCATE currencies, variants, prices, buyers, orders');
  for (const { way } of stored.uses) delete way.keepsTypes;
  const { plan, mendsWays } = await recompile(filled.session, parseDefinition('m.yaml', yaml), stored);
  expect([shapeOf(plan), mendsWays]).toEqual([shapeOf(stored), false]);
  expect((await reach(plan)).prices).toBe(1000);
});

test('a reindex with set-up takes the narrower way', async () => {
  const project = await createProject({
    schema: `${TABLES}${ROWS} UPDATE variants SET product_id = 1; UPDATE prices SET currency_id = id`,
    mappings: { prices: lowest('s.currency_id = p.currency_id') },
  });
  const stored = async () =>
    (await project.sql(`SELECT plan FROM aftercommit.generations WHERE phase = 'live'`))[0].plan;
  await project.ok('run --setup --once');
  expect((await reach(await stored())).prices).toBe(1000);
  await project.sql(`TRUNCATE currencies, variants, prices, buyers, orders; ${ROWS}`);
  await project.ok('reindex --setup');
  expect((await reach(await stored())).prices).toBe(2);
});
