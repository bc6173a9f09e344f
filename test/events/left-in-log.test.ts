import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { Ledger } from '../../indexer/capture/ledger.js';
import { startPostgres } from '../../scripts/servers/index.js';
import { Random } from '../../scripts/soak/random.js';
import { counted } from '../cost/counted.js';
import { until } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import { listen } from './tasks.js';

const SCHEMA = ['items', 'orders', 'notes']
  .map((table) => `CREATE TABLE ${table} (id int PRIMARY KEY, state text DEFAULT 'new', gone int);`)
  .join('');
const MAPPINGS = {
  items: 'table: items\nfields: [state]\nevents: [state]',
  orders: 'table: orders\nfields: [state]\nevents: [state]',
  notes: 'table: notes\nfields: [state]',
};
const NO_ROOM = { AFTERCOMMIT_TEST_SPILL_BYTES: '1000', AFTERCOMMIT_TEST_OUTBOX_BYTES: '20000' };
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, at) => from + at);
const changesOf = (events) =>
  events.flatMap(({ changes }) => changes).map(({ index, op, id, new: now }) => `${index} ${op} ${id} ${now?.state}`);

/** The index of items takes no write until it is released. */
async function stuck(options = {}) {
  const { project, proxy } = await counted({ schema: SCHEMA, mappings: MAPPINGS, env: NO_ROOM, ...options });
  const run = await project.start('run --setup --concurrency 2');
  await run.wait();
  let release;
  const released = new Promise((resolve) => (release = resolve));
  const written = new Set();
  proxy.record(false);
  proxy.intercept(async ({ path, body }, forward) => {
    if (!/items-.*_bulk/.test(path)) return forward();
    await released;
    for (const [, id] of String(body).matchAll(/"_id":"(\d+)"/g)) written.add(id);
    return forward();
  });
  return { project, run, release, written };
}

test('events that find no room are read again, whole, once and in order', async () => {
  const { project, run, release, written } = await stuck();
  const early = [];
  const onEvent = ({ changes }) =>
    early.push(...changes.filter(({ index, id }) => index === 'items' && !written.has(id)));
  const listener = await listen(run, { onEvent });

  // So many keys that the last become a repair. The columns move in the midst of a transaction that is read again.
  await project.sql(`INSERT INTO items SELECT generate_series(1, 12500)`);
  await project.sql(`INSERT INTO orders VALUES (1); ALTER TABLE orders DROP gone, ADD since date;
    UPDATE orders SET id = 2; INSERT INTO notes VALUES (1)`);
  await project.sql('ANALYZE');
  for (const id of range(1, 50)) await project.sql(`UPDATE items SET state = 'sold' WHERE id = ${id}`);
  await project.sql('TRUNCATE orders');
  await project.sql('INSERT INTO orders VALUES (3)');
  await run.wait('index=notes&index=orders&timeout=90');
  expect(await project.documents('orders')).toEqual({ 3: { state: 'new' } });
  expect(listener.events).toEqual([]);

  release();
  for (const id of range(4, 100)) await project.sql(`INSERT INTO orders VALUES (${id})`);
  await run.wait();
  const events = await listener.take(13 + 1 + 50 + 2 + 97);
  expect(changesOf(events)).toEqual([
    ...range(1, 12500).map((id) => `items insert ${id} new`),
    ...['orders insert 1 new', 'orders delete 1 undefined', 'orders insert 2 new'],
    ...range(1, 50).map((id) => `items update ${id} sold`),
    'orders truncate null undefined',
    ...range(3, 100).map((id) => `orders insert ${id} new`),
  ]);
  expect(events.slice(0, 13).map(({ part, last, changes }) => [part, last, changes.length])).toEqual(
    range(0, 12).map((part) => [part, part === 12, part === 12 ? 500 : 1000]),
  );
  expect([early, listener.gaps]).toEqual([[], []]);
  expect(run.stderr).toContain('more changes were waiting than there is room for');
  expect(run.stderr).toContain('Reading the log again');
  const copies = 'SELECT FROM pg_replication_slots WHERE temporary AND database = current_database()';
  await until('the copy of the slot to go', async () => (await project.sql(copies)).length === 0);
});

test('random commits give the same events, wherever the stretches that are read again begin and end', async () => {
  const seed = Number(process.env.SEED ?? 1);
  const [random, delays] = [new Random(seed), new Random(seed + 1)];
  const env = { AFTERCOMMIT_TEST_OUTBOX_BYTES: '500' };
  const { project, proxy } = await counted({ schema: SCHEMA, mappings: MAPPINGS, env });
  const run = await project.start();
  const listener = await listen(run);
  proxy.record(false);
  proxy.intercept(({ path }, forward) => sleep(path.includes('_bulk') ? delays.between(0, 200) : 0).then(forward));

  const expected = [];
  for (let id = 1; expected.length < Number(process.env.ROUNDS ?? 100); await sleep(random.between(0, 30))) {
    const steps = range(1, random.between(1, 3)).map(() => ({
      table: random.pick(['items', 'orders', 'notes']),
      ids: range(id, (id += random.pick([1, 1, 1, 2, 5, 5, 20, 1200])) - 1),
    }));
    const sql = steps.map(({ table, ids }) => `INSERT INTO ${table} SELECT generate_series(${ids[0]}, ${ids.at(-1)});`);
    const [{ xid }] = await project.sql(`${sql.join('')} SELECT pg_current_xact_id()::text AS xid`);
    const told = steps.flatMap(({ table, ids }) =>
      table === 'notes' ? [] : ids.map((one) => `${table} insert ${one} new`),
    );
    for (let at = 0; at < told.length; at += 1000)
      expected.push([xid, at / 1000, at + 1000 >= told.length, told.slice(at, at + 1000)]);
    if (random.next() < 0.05) await project.sql('ANALYZE');
  }
  await run.wait();

  const events = await listener.take(expected.length);
  expect(events.map((event) => [event.xid, event.part, event.last, changesOf([event])])).toEqual(expected);
  expect(run.stderr).toContain('Reading the log again');
});

test('they outlast a crash, as the slot is held for them', async () => {
  const { project, run, release } = await stuck({ redis: true });
  await project.sql(`INSERT INTO items VALUES (1)`);
  for (const from of [1, 1001, 2001])
    await project.sql(`INSERT INTO orders SELECT generate_series(${from}, ${from + 999})`);
  await run.wait('index=orders&timeout=90');
  await run.stop('SIGKILL');
  release();

  const next = await project.start();
  const listener = await listen(next, { lastEventId: '0-0' });
  await next.wait();
  expect(changesOf(await listener.take(4))).toEqual([
    'items insert 1 new',
    ...range(1, 3000).map((id) => `orders insert ${id} new`),
  ]);
});

test('on a server with no slot to spare, they wait in memory, and the fix is named', async () => {
  const postgres = await untilTestEnds(startPostgres({ settings: { fsync: 'off', max_replication_slots: '1' } }));
  const { project, run, release } = await stuck({ postgres: postgres.url, serversStay: false });
  const listener = await listen(run);
  await project.sql(`INSERT INTO items SELECT generate_series(1, 3000)`);
  await until('the warning', () => run.stderr.includes('Raise max_replication_slots'));

  release();
  expect(changesOf(await listener.take(3))).toEqual(range(1, 3000).map((id) => `items insert ${id} new`));
});

test('events that wait for a repair hold up no wait for documents, and have stalled only if the repair has', () => {
  const ledger = new Ledger(1n);
  const documents = ledger.hold('documents', 'items', { beforeEvents: true });
  const event = ledger.hold('events');
  ledger.advance(2n);
  ledger.leaveToRepair(documents);
  expect([ledger.written, ledger.confirmed]).toEqual([2n, 1n]);
  expect([ledger.holdsUp(event), ledger.oldestWork]).toEqual([documents, documents]);
  ledger.release(documents);
  expect([ledger.holdsUp(event), ledger.oldestWork]).toEqual([undefined, event]);
});
