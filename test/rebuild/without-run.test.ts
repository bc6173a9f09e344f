import { expect, inject, onTestFinished, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { ORACLE, orders } from '../support/orders.js';
import { createProject, until } from '../support/project.js';

test('a reindex that was killed resumes where it was, and leaves no orphan index', async () => {
  const proxy = await startSearchProxy(inject('servers').opensearch);
  onTestFinished(() => proxy.stop());
  const project = await createProject(orders(1000, { engine: 'opensearch' }));
  await project.ok('run --setup --once');
  const [old] = await project.indexes();

  const killed = project.spawn('reindex --rate 100');
  const progress = `SELECT physical FROM aftercommit.generations WHERE phase = 'building' AND done >= 60`;
  const { physical } = await until('some pages', async () => (await project.sql(progress))[0]);
  await killed.stop('SIGKILL');
  expect(await project.indexes()).toEqual([old, physical].sort());
  await project.sql('UPDATE orders SET total = 1 WHERE id = 1; DELETE FROM orders WHERE id = 2');

  await project.ok('reindex', { ELASTICSEARCH_URL: proxy.url });
  expect(await project.indexes()).toEqual([physical]);
  await project.expectIndex('orders', ORACLE);
  const sent = proxy.requests.map(({ body }) => body).join('');
  expect(['50', '1000'].map((id) => sent.includes(`"_id":"${id}"`))).toEqual([false, true]);
});

test('an index that is not ours is left alone, until --replace takes its name', async () => {
  const project = await createProject(orders(5));
  await project.search.request('PUT', `/${project.alias('orders')}/_doc/theirs?refresh`, { mine: true });
  for (const command of ['run --setup', 'reindex --setup']) {
    expect(await project.cli(command)).toMatchObject({ code: 2, stderr: expect.stringContaining('--replace') });
  }
  expect(await project.documents('orders')).toEqual({ theirs: { mine: true } });

  await project.ok('reindex --setup --replace');
  await project.expectIndex('orders', ORACLE);
  expect(await project.indexes()).toHaveLength(1);
});
