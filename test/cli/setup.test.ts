import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { expect, inject, onTestFinished, test } from 'vitest';
import { footprint, UNTOUCHED } from '../support/inspect.js';
import { addOrders, ORACLE, orders } from '../support/orders.js';
import { createProject, until } from '../support/project.js';

test('set-up is required, can be printed without a change, and can be repeated', async () => {
  const project = await createProject(orders(3));
  expect(await project.cli('run --once')).toMatchObject({ code: 2, stderr: expect.stringContaining('setup') });
  expect((await project.ok('setup --print')).stdout).toMatch(/REPLICA IDENTITY FULL.*CREATE PUBLICATION.*_slot\(/s);
  expect(await footprint(project)).toEqual(UNTOUCHED);

  const made = `SELECT (SELECT array_agg(oid ORDER BY oid) FROM pg_publication_rel), confirmed_flush_lsn
                FROM pg_replication_slots WHERE database = current_database()`;
  await project.ok('setup');
  const first = await project.sql(made);
  await project.ok('setup');
  expect(await project.sql(made)).toEqual(first);
  expect(await footprint(project)).toEqual({
    slots: 1,
    publications: 1,
    schemas: ['aftercommit'],
    fullIdentities: ['lines'],
  });
});

test.each([
  ['a wrong column', 'setup', 'fields:\n  totl:', /wrong\.yaml:3.*"total"/],
  ['an unknown key', 'run --setup', 'feilds: [total]', /wrong\.yaml:2.*"fields"/],
  [
    'a type that the search server refuses',
    'run --setup',
    'fields:\n  total: { mapping: { type: intger } }',
    /wrong\.yaml:3.*intger/,
  ],
])('%s makes %s exit 2 and change nothing', async (_, command, fields, message) => {
  const project = await createProject(orders(3));
  project.map('wrong', `table: orders\n${fields}`);
  expect(await project.cli(command)).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(message) });
  expect(await footprint(project)).toEqual(UNTOUCHED);
  expect(await project.indexes()).toEqual([]);
});

test('set-up and run say that the server does not cap the WAL of a slot', async () => {
  const project = await createProject(orders(3));
  const warning = /max_slot_wal_keep_size is unlimited/;
  expect((await project.ok('setup')).stderr).toMatch(warning);
  const run = await project.start('run');
  await until('the warning', () => warning.test(run.stderr));
});

test('set-up keeps the tables of an index without a file, also renamed, and passes over one that is gone', async () => {
  const table = (name) => `CREATE TABLE ${name} (id int PRIMARY KEY);`;
  const names = ['filed', 'gone', 'renamed', 'unpublished'];
  const mappings = Object.fromEntries(names.map((name) => [name, `table: ${name}\nfields: [id]`]));
  const project = await createProject({ schema: names.map(table).join(''), mappings });
  await project.ok('run --setup --once');
  for (const name of names.slice(1)) rmSync(join(project.folder, `mappings/${name}.yaml`));
  await project.sql(
    'DROP TABLE gone; ALTER TABLE renamed RENAME TO away; ALTER PUBLICATION aftercommit DROP TABLE unpublished',
  );
  await project.ok('setup');
  const published = await project.sql('SELECT tablename FROM pg_publication_tables ORDER BY 1');
  expect(published.map(({ tablename }) => tablename)).toEqual(['away', 'filed', 'unpublished']);
});

test('teardown undoes set-up, leaves the index, and a new set-up takes that over', async () => {
  const name = `t${randomBytes(6).toString('hex')}`;
  const project = await createProject(orders(3, { redis: true, env: { AFTERCOMMIT_NAME: name } }));
  await project.sql('ALTER TABLE tags REPLICA IDENTITY FULL');
  project.map('states', 'table: orders\nevents: [state]\nfields: [state]');
  const redis = new Redis(inject('servers').redis);
  onTestFinished(() => redis.disconnect());
  const run = await project.start();
  await project.sql(addOrders(1));
  await run.wait();
  expect(await project.cli('teardown')).toMatchObject({ code: 2, stderr: expect.stringContaining('Stop it first') });
  await run.stop();
  expect(await redis.keys(`*${name}*`)).not.toEqual([]);

  await project.ok('teardown');
  expect(await footprint(project)).toEqual({ ...UNTOUCHED, fullIdentities: ['tags'] });
  expect(await redis.keys(`*${name}*`)).toEqual([]);
  await project.expectIndex('orders', ORACLE);

  await project.sql('DELETE FROM orders WHERE id = 1');
  await project.ok('run --setup --once');
  await project.expectIndex('orders', ORACLE);
  expect(await project.indexes()).toHaveLength(2);
});
