import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { addOrders, ORACLE, orders } from '../support/orders.js';
import { createProject } from '../support/project.js';

test('two databases share a server and a Redis under the default name', async () => {
  const projects = [await createProject(orders(3, { redis: true })), await createProject(orders(9, { redis: true }))];
  await Promise.all(
    projects.map(async (project) => {
      const run = await project.start();
      for (let round = 0; round < 10; round++) await project.sql(addOrders(2));
      await run.wait();
      await project.expectIndex('orders', ORACLE);
    }),
  );
});

test('a second run waits with --once, and the latest start decides which indexes have a file', async () => {
  const project = await createProject(orders(3));
  project.map('tags', 'table: tags\nfields: [name]');
  const run = await project.start();
  rmSync(join(project.folder, 'mappings/tags.yaml'));
  await project.sql(addOrders(2));
  await project.ok('run --once');
  await project.expectIndex('orders', ORACLE);

  await project.sql(`UPDATE tags SET name = 'renamed'`);
  await run.wait();
  await project.expectIndex('orders', ORACLE);
  await project.expectIndex('tags', `SELECT id, jsonb_build_object('name', name) AS doc FROM tags`);

  expect(JSON.parse((await project.ok('status --json')).stdout)).toMatchObject({
    ready: true,
    lagBytes: expect.any(Number),
    walHeldBytes: expect.any(Number),
    deadLetters: 0,
    indexes: [
      { name: 'orders', alias: project.alias('orders'), state: 'live', fileless: false },
      { name: 'tags', fileless: true },
    ],
  });

  const other = await project.cli('run --once', { AFTERCOMMIT_INDEX_PREFIX: `${project.prefix}other_` });
  expect(other).toMatchObject({ code: 2, stderr: expect.stringContaining('AFTERCOMMIT_INDEX_PREFIX') });
  expect(await project.indexes()).toHaveLength(2);

  await run.stop();
  expect((await project.cli('status')).stdout).toMatch(/No "aftercommit run".*Lag: .*WAL.*orders: live/s);
});
