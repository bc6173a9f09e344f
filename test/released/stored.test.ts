import { Redis } from 'ioredis';
import { expect, inject, onTestFinished, test } from 'vitest';
import { FORMATS } from '../../scripts/released/scene.js';
import { startProvider, vectorOf } from '../shaping/provider.js';
import { footprint, sideEntries, UNTOUCHED } from '../support/inspect.js';
import { blocksOf, runBlock } from '../support/manual.js';
import { createProject, until } from '../support/project.js';
import { plantRelease } from './plant.js';

const PRODUCTS = `
  SELECT p.id, jsonb_build_object(
    'name', p.name, 'state', state, 'price', price, 'size', size::text, 'added', '2026-01-01T12:00:00+00:00',
    'headline', upper(p.name) || '!', 'brand', jsonb_build_object('name', b.name),
    'variants', coalesce(v.list, '[]'), 'variantCount', coalesce(v.count, 0), 'tags', coalesce(t.names, '[]')) AS doc
  FROM products p JOIN brands b ON b.id = brand_id
  LEFT JOIN (SELECT product_id, count(*), jsonb_agg(jsonb_build_object('colour', colour) ORDER BY colour, id) AS list
             FROM variants GROUP BY 1) v ON v.product_id = p.id
  LEFT JOIN (SELECT product_id, jsonb_agg(name ORDER BY id) AS names FROM product_tags JOIN tags ON id = tag_id GROUP BY 1) t
    ON t.product_id = p.id
  WHERE NOT hidden`;
const READINGS = `SELECT id, jsonb_build_object('level', level) AS doc FROM readings`;
const PARTS = `SELECT id, jsonb_build_object('size', size) AS doc FROM parts WHERE size ~ '^[0-9]+$'`;

const SENSORS = `SELECT id, jsonb_build_object('id', id, 'name', name, 'alarms', 0) AS doc FROM sensors`;

const WHILE_STOPPED = `
  UPDATE products SET state = 'sold out', tenant = 'another' WHERE id = 1;
  DELETE FROM products WHERE id = 4;
  UPDATE variants SET product_id = 5 WHERE id = 1;
  UPDATE readings SET level = -1 WHERE id IN (2, 39);
  DELETE FROM readings WHERE id = 3;
  UPDATE parts SET size = '6' WHERE id = 'washer'`;

/** The sequence number of each document, which any write changes. */
async function lastWrites(project, index, ids) {
  const { docs } = await project.search.request('POST', `/${index}/_mget`, { ids });
  return docs.map((doc) => [doc._id, doc.found, doc._seq_no]);
}

async function plant(format) {
  const provider = await startProvider();
  // The fixtures' events are as old as their releases.
  const project = await createProject({ redis: true, env: { ...provider.env, AFTERCOMMIT_EVENTS_MAX_AGE: '10000d' } });
  const redis = new Redis(inject('servers').redis);
  onTestFinished(() => redis.disconnect());
  return { project, provider, redis, stored: await plantRelease(project, redis, format) };
}

async function expectEqualToDatabase(project, run, format) {
  expect(await run.wait()).toEqual({ deadLetters: format });
  if (format > 1) await project.expectIndex('sensors', SENSORS);
  await project.expectIndex('products', PRODUCTS);
  await project.expectIndex('readings', READINGS);
  await project.expectIndex('parts', PARTS);
}

const STARTS = FORMATS.flatMap((format) => ['run', 'run --setup'].map((command) => [command, format]));

test.each(STARTS)('%s goes on from what format %i stored, and rebuilds nothing', async (command, format) => {
  const { project, redis, stored } = await plant(format);
  const { generations } = stored.state;
  const halfDone = generations.find(({ phase }) => phase === 'building');
  const loaded = Array.from({ length: Number(halfDone.checkpoint[0]) - 3 }, (_, at) => String(at + 4));
  const writesBefore = await lastWrites(project, halfDone.physical, loaded);
  const queues = stored.redis.map(([, key]) => key).filter((key) => key.endsWith(':wait'));
  expect([await redis.exists(queues), writesBefore.filter(([, found]) => found).length]).toEqual([
    format + 1,
    loaded.length,
  ]);
  await project.sql(WHILE_STOPPED);

  const run = await project.start(command);

  const indexes = async () => (await (await run.fetch('/status')).json()).indexes;
  await until('the rebuild to end', async () => (await indexes()).every(({ state }) => state === 'live'));
  await expectEqualToDatabase(project, run, format);
  await project.sql(`UPDATE tags SET name = 'newer' WHERE id = 1; INSERT INTO readings VALUES (500, 5)`);
  await expectEqualToDatabase(project, run, format);

  for (const { name, live } of await indexes())
    expect(live.reason).toBe(name === 'readings' ? 'reindex' : 'first load');
  const kept = generations.filter((one) => one === halfDone || one.index_name !== halfDone.index_name);
  expect((await indexes()).map(({ live, rebuild }) => [live.index, rebuild]).sort()).toEqual(
    kept.map(({ physical }) => [physical, null]).sort(),
  );
  expect(await lastWrites(project, halfDone.physical, loaded)).toEqual(writesBefore);

  const events = await redis.xrange(`aftercommit:${project.database.name}:events`, '-', '+');
  const changes = events.flatMap(([, [, json]]) => JSON.parse(json).changes.map(({ op, id }) => `${op} ${id}`));
  expect(changes).toEqual(['update 2', 'update 1', 'delete 4']);
  const letters = JSON.parse((await project.ok('dead-letters list --json')).stdout);
  expect(letters.map(({ index, id }) => `${index} ${id}`).sort()).toEqual(['articles 4', 'parts nut'].slice(-format));
  await project.ok('verify products readings');
  expect(run.stderr).not.toMatch(/"level":"error"/);
});

test('the second format keeps its repair, claims and vectors, and a dead letter loses its document', async () => {
  const { project, provider, stored } = await plant(2);
  const { physical, repair } = stored.state.generations.find((generation) => generation.repair);
  const repaired = Array.from({ length: repair.done }, (_, at) => String(at + 1));
  const writesBefore = await lastWrites(project, physical, repaired);
  await project.sql(`UPDATE articles SET title = 'Ferns' WHERE id = 2`);

  const run = await project.start('run');
  await run.wait();

  const { indexes } = await (await run.fetch('/status')).json();
  expect(indexes.find(({ name }) => name === 'sensors').lastRepair).toMatchObject({ startedAt: repair.startedAt });
  expect(await lastWrites(project, physical, repaired)).toEqual(writesBefore);
  expect(await project.get('stories', 4)).toBeUndefined();
  const { meaning } = await project.get('stories', 2);
  expect([meaning.map(Math.fround), provider.embedded]).toEqual([vectorOf('FERNS'), []]);
  const [claim] = await sideEntries(project, 'sensors-aftercommit-claim');
  expect(claim).toMatchObject({ installation: stored.origin.id, indexes: [{ name: physical, served: true }] });
});

test.each(FORMATS)(
  "the upgrade page's commands pass on what format %i stored, and keep its indexes",
  async (format) => {
    const { project, stored } = await plant(format);
    const { generations } = stored.state;
    if (format > 1) await project.sql(`UPDATE articles SET title = 'Rushes' WHERE id = 4`);
    await project.sql(`${WHILE_STOPPED}; UPDATE parts SET size = '7' WHERE id = 'nut'`);

    await runBlock(project, {}, ...blocksOf('upgrading.md', 'aftercommit'));

    await project.expectIndex('products', PRODUCTS);
    await project.expectIndex('parts', PARTS);
    const { indexes } = JSON.parse((await project.ok('status --json')).stdout);
    expect(indexes).toHaveLength(stored.state.indexes.length);
    for (const { live } of indexes) expect(generations.map(({ physical }) => physical)).toContain(live.index);
  },
);

test.each(FORMATS)('commands that only look work on format %i, and leave it to its release', async (format) => {
  const { project, stored } = await plant(format);
  const columns = `SELECT table_name, column_name, version FROM information_schema.columns, aftercommit.installation
    WHERE table_schema = 'aftercommit' ORDER BY 1, 2`;
  const before = await project.sql(columns);
  const output = async (command) => (await project.ok(command)).stdout;

  expect(JSON.parse(await output('status --json')).indexes).toHaveLength(stored.state.indexes.length);
  expect(JSON.parse(await output('dead-letters list --json'))).toHaveLength(stored.state.dead_letters.length);
  expect(await output('search parts washer')).toMatch(/\w/);
  expect(JSON.parse(await output('preview readings 1'))).toHaveProperty('level');
  expect(await output('types')).toContain('interface');
  expect(await output('setup --print')).toContain('Upgrade the state schema');
  const { problems, warnings } = JSON.parse((await project.cli('doctor --json')).stdout);
  expect(problems).toEqual([]);
  expect(warnings.join()).toContain('Upgrade the state schema');
  expect(await project.sql(columns)).toEqual(before);

  await project.ok('teardown');
  expect(await footprint(project)).toEqual(UNTOUCHED);
});
