import { expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { createProject } from '../support/project.js';

const ROWS = 6000;
const schema = `CREATE TABLE items (id int PRIMARY KEY, hidden boolean NOT NULL DEFAULT false);
  INSERT INTO items SELECT generate_series(1, ${ROWS})`;
const mapping = (more = '') => `table: items\nfields: [id]\nsettings: { number_of_shards: 2 }\n${more}`;
const ORACLE = `SELECT id, json_build_object('id', id) AS doc FROM items WHERE NOT hidden`;

/** Loads, lets `unseen` happen while there is no slot, and repairs. */
async function repairAfter(project, unseen) {
  await project.ok('run --setup --once');
  await project.database.dropSlots();
  await unseen();
  const run = await project.start();
  await run.wait();
  await project.expectIndex('items', ORACLE);
  const { live, lastRepair } = await indexStatus(run, 'items');
  expect(live.reason).toBe('first load');
  return lastRepair.written;
}

test.each([
  ['elasticsearch', '', 'DELETE FROM items WHERE id = 7'],
  ['opensearch', 'where: NOT hidden', 'UPDATE items SET hidden = true WHERE id = 7'],
])('on %s, a repair finds strays though new rows make up their number', async (engine, where, sql) => {
  const project = await createProject({ engine, schema, mappings: { items: mapping(where) } });
  const put = (path) => project.search.request('PUT', `/${project.alias('items')}/_doc/${path}`, { id: 0 });
  const written = await repairAfter(project, async () => {
    await project.sql(`${sql}; INSERT INTO items SELECT generate_series(-2, -1)`);
    await put('unknown');
  });
  expect(written).toBe(4);
});

test('a copy under another routing is found, though its id is right', async () => {
  const project = await createProject({ schema, mappings: { items: mapping() } });
  const alias = project.alias('items');
  const shardOf = async (routing) =>
    (await project.search.request('GET', `/${alias}/_search_shards?routing=${routing}`)).shards[0][0].shard;
  await repairAfter(project, async () => {
    let routing = 0;
    while ((await shardOf(routing)) === (await shardOf(7))) routing++;
    await project.search.request('PUT', `/${alias}/_doc/7?routing=${routing}`, { id: 7 });
  });
});

test('with no stray, nothing is written', async () => {
  const project = await createProject({ schema, mappings: { items: mapping() } });
  expect(await repairAfter(project, () => undefined)).toBe(0);
});
