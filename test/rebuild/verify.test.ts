import { afterAll, beforeAll, expect, test } from 'vitest';
import { keepDoing } from '../support/inspect.js';
import { addOrders, ORACLE, orders } from '../support/orders.js';
import { openProject } from '../support/project.js';

let project, run;

beforeAll(async () => {
  project = await openProject(orders(1200));
  await project.sql(`CREATE TABLE big (id int PRIMARY KEY, n int8); INSERT INTO big VALUES (1, 9000000000000000001)`);
  project.map('big', 'table: big\nfields: [n]');
  run = await project.start();
});

afterAll(() => project.close());

const tamper = (method, path, body) => project.search.request(method, `/${project.prefix}${path}`, body);

async function verify(args, code) {
  const exit = await project.cli(`verify --json ${args}`);
  expect(exit.code, exit.stdout + exit.stderr).toBe(code);
  return JSON.parse(exit.stdout).indexes[0];
}

test('verify raises no false alarm while writes go on', async () => {
  const stop = keepDoing(async (round) => {
    const id = 100 + ((round * 37) % 1100);
    await project.sql(`${addOrders(1)} UPDATE lines SET amount = ${round} WHERE order_id = ${id}`);
    await project.sql(
      `UPDATE orders SET state = CASE state WHEN 'open' THEN 'hidden' ELSE 'open' END WHERE id BETWEEN 50 AND 60`,
    );
    await project.sql(
      `DELETE FROM orders WHERE id = (SELECT max(id) FROM orders); UPDATE tags SET name = '${round}' WHERE ${round % 50} = id`,
    );
  });
  expect(await verify('orders', 0).finally(stop)).toMatchObject({ missing: 0, stale: 0, extra: 0 });
});

test('missing, stale and extra documents are found, and repaired', async () => {
  await run.wait();
  await tamper('DELETE', 'orders/_doc/1');
  await tamper('PUT', 'orders/_doc/2', { ...(await project.get('orders', 2)), total: -1 });
  await tamper('PUT', 'orders/_doc/999999', { total: 1 });
  expect((await verify('orders', 1)).examples).toEqual({ missing: ['1'], stale: ['2'], extra: ['999999'] });
  expect(await verify('orders --repair', 0)).toMatchObject({ repaired: true });
  await project.expectIndex('orders', ORACLE);
});

test('a raised version and ids that spell no key are repaired, and the stream goes on', async () => {
  await tamper('PUT', 'orders/_doc/3?version=9000000000000&version_type=external', { total: -1 });
  for (const id of ['not a number', '04']) await tamper('PUT', `orders/_doc/${id}`, { total: 1 });
  expect(await verify('orders --repair', 0)).toMatchObject({ stale: 1, extra: 2, repaired: true });
  await project.sql('UPDATE orders SET total = 3 WHERE id = 3');
  await run.wait();
  await project.expectIndex('orders', ORACLE);
});

test('a changed 19th digit is found and repaired with no run going', async () => {
  await run.stop();
  const url = `${project.search.url}/${project.alias('big')}/_doc/1`;
  await fetch(url, {
    method: 'PUT',
    headers: { 'content-type': 'application/json' },
    body: '{"n":9000000000000000002}',
  });
  expect((await project.ok('verify big --repair')).stdout).toMatch(/0 missing, 1 stale, 0 extra.*repaired/s);
  expect(await (await fetch(url)).text()).toContain('9000000000000000001');
});
