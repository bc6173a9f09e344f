import { test } from 'vitest';
import { addOrders, ORACLE, orders } from '../support/orders.js';
import { createProject } from '../support/project.js';
import { SEED, seeded } from '../support/random.js';

/** Deadlocks, and keys that are taken or gone: random writers meet them, and roll back. */
const EXPECTED_ERRORS = ['40P01', '23503', '23505'];

function statement({ upTo, pick }) {
  const [order, line, customer, tag, country, value] = [60, 120, 12, 6, 4, 1000].map(upTo);
  return pick([
    addOrders(upTo(2)),
    `UPDATE orders SET total = ${value} WHERE id = ${order}`,
    `UPDATE orders SET state = '${pick(['open', 'paid', 'hidden'])}' WHERE id = ${order}`,
    `UPDATE orders SET customer_id = ${pick([customer, customer, 'NULL'])} WHERE id = ${order}`,
    `UPDATE orders SET id = -id WHERE abs(id) = ${order}`,
    `DELETE FROM orders WHERE id = ${order} AND ${value} < 300`,
    `INSERT INTO lines (order_id, amount) VALUES (${order}, ${value})`,
    `UPDATE lines SET amount = ${value} WHERE id = ${line}`,
    `UPDATE lines SET order_id = ${order} WHERE id = ${line}`,
    `DELETE FROM lines WHERE id = ${line}`,
    `INSERT INTO order_tags VALUES (${order}, ${tag}) ON CONFLICT DO NOTHING`,
    `DELETE FROM order_tags WHERE order_id = ${order}`,
    `INSERT INTO tags VALUES (${tag}, 'new') ON CONFLICT (id) DO UPDATE SET name = 'tag ${value}'`,
    `INSERT INTO customers VALUES (${customer}, 'new') ON CONFLICT (id) DO UPDATE SET name = 'customer ${value}'`,
    `UPDATE customers SET country_id = ${country} WHERE id = ${customer}`,
    `INSERT INTO countries VALUES (${country}, 'new') ON CONFLICT (id) DO UPDATE SET name = 'country ${value}'`,
    `DELETE FROM countries WHERE id = ${country}`,
  ]);
}

async function transact(client, random) {
  const statements = Array.from({ length: random.upTo(4) }, () => statement(random));
  const end = random.upTo(8) === 1 ? 'ROLLBACK' : 'COMMIT';
  try {
    for (const sql of [`BEGIN; SET LOCAL deadlock_timeout = '20ms'`, ...statements, end]) await client.query(sql);
  } catch (error) {
    if (!EXPECTED_ERRORS.includes(error.code)) throw error;
    await client.query('ROLLBACK');
  }
}

test.each([
  { engine: 'elasticsearch', redis: true },
  { engine: 'opensearch', redis: false },
])(`random transactions leave $engine equal to the database, with Redis: $redis (SEED=${SEED})`, async (options) => {
  const project = await createProject(orders(50, options));
  const run = project.spawn('run --setup');
  const writers = await Promise.all(
    [1, 2, 3, 4].map(async (at) => ({ client: await project.connect(), random: seeded(SEED + at) })),
  );
  await run.url();
  // The first round races set-up and the first load.
  for (let round = 0; round < 6; round++) {
    await Promise.all(
      writers.map(async ({ client, random }) => {
        for (let count = 0; count < 25; count++) await transact(client, random);
      }),
    );
    await run.wait();
    await project.expectIndex('orders', ORACLE);
  }
});
