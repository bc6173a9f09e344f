import { expect, test } from 'vitest';
import { readDefinitions } from '../../indexer/mapping/read/read-definitions.js';
import { Digest, Digests } from '../../indexer/catalog/digest.js';
import { indexStatus } from '../support/inspect.js';
import { createProject } from '../support/project.js';
import { counted, ORACLE, SHOP } from './counted.js';

test('a TRUNCATE of the root and its relations costs one repair, which only deletes', async () => {
  const { project, writesOf } = await counted(SHOP);
  const run = await project.start();
  await run.wait();
  const refill = `INSERT INTO brands VALUES (1, 'new', ''); INSERT INTO products VALUES (1, 'new', 0, 1)`;
  expect(await writesOf(() => project.sql('TRUNCATE brands CASCADE'))).toEqual({ indexed: 0, deleted: 1000 });
  expect((await indexStatus(run, 'products')).lastRepair.reason).toBe('TRUNCATE of "products"');

  // With the old file still on record, this would look like a rewrite of the column.
  await writesOf(() => project.sql(`${refill}; ALTER TABLE products ALTER title SET NOT NULL`));
  await project.expectIndex('products', ORACLE);
  expect([await run.metric('repairs_total'), await run.metric('rebuilds_total')]).toEqual([1, 1]);
});

test('a new file for a table has its storage read again, and other changes its whole mapping', async () => {
  const project = await createProject(SHOP);
  const definitions = readDefinitions(`${project.folder}/mappings`);
  const db = { query: (text, values) => project.sql(text, values) };
  const [digests, digest] = [new Digests(), new Digest(definitions[0])];
  const moved = async () => (await digests.look(db, [digest], { isAll: true })).get(digest);
  await moved();
  const steps = {
    'TRUNCATE brands CASCADE': false,
    'VACUUM FULL products': false,
    'ALTER TABLE products REPLICA IDENTITY FULL': false,
    'ALTER TABLE brands RENAME TO makers; ALTER TABLE makers RENAME TO brands': true,
    'ALTER TABLE products SET UNLOGGED': true,
    'ALTER TABLE products ENABLE ROW LEVEL SECURITY': true,
    'GRANT SELECT ON products TO PUBLIC': true,
    'CREATE SCHEMA other; ALTER TABLE brands SET SCHEMA other': true,
    'ALTER TABLE other.brands SET SCHEMA public': true,
  };
  for (const [sql, whole] of Object.entries(steps)) {
    await project.sql(sql);
    expect(await moved(), sql).toBe(whole ? 'definitions' : 'storage');
  }
});
