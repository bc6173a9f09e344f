import { setTimeout as sleep } from 'node:timers/promises';
import { expect, inject, onTestFinished, test } from 'vitest';
import { ScratchDatabase } from '../../scripts/product/scratch-database.js';
import { isTick, manyMappings, withCounter } from '../cost/statements.js';

test('a start grows with its mappings, reads the log before all are built, and then rests', async () => {
  const few = await withCounter(manyMappings(4));
  const small = await few.during(() => few.project.ok('run --setup --once'));
  const { project, during } = await withCounter(manyMappings(40));
  let stderr;
  const large = await during(async () => ({ stderr } = await project.ok('run --setup --once')));
  expect(stderr.lastIndexOf('building as')).toBeGreaterThan(stderr.indexOf('Following the database'));
  // Each second has a cost of its own, and a slow machine takes more of them. Linear work comes to about ten times.
  const ticks = large.statements.filter(isTick).length;
  expect(large.statements.length - 20 * ticks).toBeLessThan(13 * small.statements.length);
  expect(large.bytesRead - 5000 * ticks).toBeLessThan(13 * small.bytesRead);
  await project.expectIndex(
    'items_39',
    `SELECT id, json_build_object('name', name, 'loud', 'ONE') AS doc FROM items_39`,
  );

  await (await project.start('run')).wait();
  await project.start('run');
  const other = await ScratchDatabase.create(inject('servers').postgres, 'test');
  onTestFinished(() => other.drop());
  const sql = 'SELECT (blks_hit + blks_read)::float8 AS count FROM pg_stat_database WHERE datname = $1';
  const buffers = async () => (await other.sql(sql, [project.database.name]))[0].count;
  // A backend that has fallen idle reports its counts up to ten seconds late.
  await sleep(11_000);
  const before = await buffers();
  const idle = await during(() => sleep(5000));
  const seconds = Math.max(5, idle.statements.filter(isTick).length);
  expect(((await buffers()) - before) / seconds).toBeLessThan(1500);
  expect(idle.bytesRead / seconds).toBeLessThan(10_000);
});
