import { expect, test } from 'vitest';
import { addOrders, ORACLE, orders } from '../support/orders.js';
import { createProject } from '../support/project.js';

test.each([
  { engine: 'elasticsearch', redis: false },
  { engine: 'opensearch', redis: true },
])('loads, follows every relation and stops cleanly on $engine, with Redis: $redis', async (options) => {
  const project = await createProject(orders(50, options));
  const run = await project.start();
  await project.expectIndex('orders', ORACLE);

  for (const change of [
    addOrders(5),
    `UPDATE countries SET name = 'renamed' WHERE id = 2`,
    `UPDATE lines SET order_id = 2 WHERE order_id = 1`,
    `DELETE FROM order_tags WHERE order_id < 10`,
    `UPDATE tags SET name = name || '!'`,
    `UPDATE orders SET state = 'hidden' WHERE id = 3`,
    `DELETE FROM customers WHERE id = 5`,
  ]) {
    await project.sql(change);
    await run.wait();
    await project.expectIndex('orders', ORACLE);
  }

  await project.sql(addOrders(3));
  expect((await run.stop()).code).toBe(0);
  await project.ok('run --once');
  await project.expectIndex('orders', ORACLE);
});
