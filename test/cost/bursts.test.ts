import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { HotLinks } from '../../indexer/dispatch/hot-links.js';
import { StandInProvider } from '../../scripts/product/provider.js';
import { createProject } from '../support/project.js';
import { counted, ORACLE, SHOP } from './counted.js';

test('a row in 300 documents that keeps changing is written once for each rest, and apart from other changes', async () => {
  const schema = `${SHOP.schema} UPDATE products SET brand_id = CASE WHEN id <= 300 THEN 1 ELSE 2 END`;
  const { project, proxy, writesOf } = await counted({ ...SHOP, schema });
  await project.start();
  const started = performance.now();
  const { indexed } = await writesOf(async () => {
    for (let count = 0; count < 1500; count++) {
      const other = count === 1400 ? `; UPDATE products SET title = 'beside it' WHERE id = 1000` : '';
      await project.sql(`UPDATE brands SET name = '${count}' WHERE id = 1 ${other}`).then(() => sleep(1));
    }
  });
  // A rest is 1.5 s. Up to four jobs go out before the first has shown how wide the link is, and the wait ends the last rest.
  expect(indexed).toBeLessThanOrEqual(1 + 300 * (6 + (performance.now() - started) / 1500));
  const { body } = proxy.requests.find((request) => request.body.includes('beside it'));
  expect(String(body).trim().split('\n')).toHaveLength(2);
  await project.expectIndex('products', ORACLE);
});

test('a wait ends a rest', async () => {
  const written = [];
  const links = new HotLinks(
    () => 'batch',
    async (batch) => void written.push(batch),
  );
  links.note([{ links: { source: 1, keys: [['7']] }, roots: 3000 }]);
  expect([links.batchFor(1, ['7'], {}), links.batchFor(1, ['8'], {})]).toEqual(['batch', undefined]);
  await sleep(20);
  expect(written).toEqual([]);
  links.hurry();
  await sleep(0);
  expect(written).toEqual(['batch']);
});

const ITEMS = (rows) => `CREATE TABLE items (id int PRIMARY KEY, body text DEFAULT '');
  INSERT INTO items SELECT generate_series(1, ${rows})`;
const items = 'table: items\nfields: { body: { mapping: { type: keyword, index: false, doc_values: false } } }';
const ITEMS_ORACLE = `SELECT id, json_build_object('body', body) AS doc FROM items`;

test('a backlog of 100,000 updates on 10,000 rows builds each about once, also after a crash', async () => {
  const { project, writesOf } = await counted({ schema: ITEMS(10_000), mappings: { items } });
  await (await project.start()).stop('SIGKILL');
  for (let round = 0; round < 10; round++) await project.sql(`UPDATE items SET body = '${round}'`);
  const { indexed } = await writesOf(() => project.start());
  expect(indexed).toBeLessThanOrEqual(12_000);
  expect(await project.processes.at(-1).metric('table_documents_built_total')).toBeLessThanOrEqual(12_000);
  await project.expectIndex('items', ITEMS_ORACLE);
});

test('2,000 rows of 200 kB beside a stream of small ones are sent to us about once', async () => {
  const project = await createProject({ schema: ITEMS(2100), mappings: { items } });
  const url = new URL(project.database.url);
  const port = Number(url.port);
  let bytes = 0;
  const meter = createServer((client) => {
    const server = connect(port, url.hostname).on('data', ({ length }) => (bytes += length));
    for (const socket of [client, server]) socket.on('error', () => undefined);
    client.pipe(server).pipe(client);
  });
  await once(meter.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void meter.close());
  url.port = meter.address().port;
  const run = await project.start('run --setup', { DATABASE_URL: url.href });

  await project.sql(`UPDATE items SET body = repeat('x', 200000) WHERE id > 100`);
  let isDone = false;
  const done = run.wait().then(() => (isDone = true));
  for (let at = 0; !isDone; at++)
    await project.sql(`UPDATE items SET body = '${at}' WHERE id = ${1 + (at % 100)}`).then(() => sleep(10));
  await done;

  // The log brings the 400 MB once, and the pages once more.
  expect(bytes / 400e6).toBeLessThan(2.2);
  expect((await project.get('items', 2100)).body).toHaveLength(200_000);
});

/** Holds an import of items, and sees a note get past it. Gives what lets the import go on. */
async function passStuckImport(project, proxy, run) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  proxy.record(false);
  proxy.intercept(({ path }, forward) => (/items-.*_bulk/.test(path) ? released.then(forward) : forward()));

  // Its keys, and any events too, take more than the ledger has.
  await project.sql(`INSERT INTO items SELECT lpad(n::text, 500, '0') FROM generate_series(1, 32000) n`);
  await project.sql(`INSERT INTO notes VALUES (1, 'not held up')`);
  await run.wait('index=notes&timeout=90');
  expect(await project.documents('notes')).toEqual({ 1: { body: 'not held up' } });
  return release;
}

test('a change for one index does not wait for another that is stuck behind an import, events and all', async () => {
  const { project, proxy } = await counted({
    schema: `CREATE TABLE items (id text PRIMARY KEY, body text); CREATE TABLE notes (id int PRIMARY KEY, body text)`,
    mappings: { items: `${items}\nevents: [body]`, notes: 'table: notes\nfields: [body]' },
    engine: 'opensearch',
  });
  const run = await project.start();
  const release = await passStuckImport(project, proxy, run);
  expect(await run.metric('events_total')).toBe(0);

  release();
  await run.wait();
  expect((await project.search.request('GET', `/${project.alias('items')}/_count`)).count).toBe(32_000);
  expect(await run.metric('events_total')).toBeGreaterThan(32);
});

test.each([
  ['without', '', 0],
  ['with', 'events: [body]', 70],
])(
  'nor does it when that import has filled the spill file, and the rest becomes a repair, %s events',
  async (_, events, parts) => {
    const { project, proxy } = await counted({
      schema: `CREATE TABLE items (id text PRIMARY KEY, body text); CREATE TABLE notes (id int PRIMARY KEY, body text)`,
      mappings: { items: `${items}\n${events}`, notes: 'table: notes\nfields: [body]' },
      env: { AFTERCOMMIT_TEST_SPILL_BYTES: '1000' },
    });
    const run = await project.start('run --setup --concurrency 2');
    const release = await passStuckImport(project, proxy, run);

    release();
    await run.wait();
    expect((await project.search.request('GET', `/${project.alias('items')}/_count`)).count).toBe(32_000);
    expect(run.stderr).toContain('more changes were waiting than there is room for');
    expect(await run.metric('events_total')).toBe(parts);
  },
);

test(
  'nor behind 130,000 rows for an index with vectors, or a hot row in 750,000 documents whose fan-out is stuck',
  { timeout: 400_000 },
  async () => {
    const provider = await StandInProvider.start();
    onTestFinished(() => provider.close());
    const { project, proxy } = await counted({
      schema: `${SHOP.schema} INSERT INTO products SELECT n, '', 0, 1 FROM generate_series(1001, 751000) n;
      ${ITEMS(0)}; CREATE TABLE notes (id int PRIMARY KEY, body text)`,
      mappings: {
        ...SHOP.mappings,
        items: 'table: items\nfields: { body: body, meaning: { embed: { from: [body], model: small } } }',
        notes: 'table: notes\nfields: [body]',
      },
      env: provider.env,
    });
    proxy.record(false);
    await project.sql('UPDATE brands SET story = NULL');
    await project.ok('run --setup --once');
    const run = await project.start();
    proxy.intercept(({ path }, forward) =>
      /(items|products)-.*_bulk/.test(path) ? new Promise(() => undefined) : forward(),
    );
    await project.sql('INSERT INTO items SELECT n, n FROM generate_series(1, 130000) n');
    await project.sql(
      `DO $$ BEGIN FOR n IN 1..5000 LOOP UPDATE brands SET name = n WHERE id = 1; SET LOCAL synchronous_commit = off; COMMIT; END LOOP; END $$`,
    );
    await project.sql(`INSERT INTO notes VALUES (1, 'not held up')`);
    await run.wait('index=notes&timeout=90');
    expect(await project.documents('notes')).toEqual({ 1: { body: 'not held up' } });
    expect(await project.get('items', 1)).toBeUndefined();
    expect((await project.get('products', 751_000)).brand.name).toBe('brand 1');
  },
);
