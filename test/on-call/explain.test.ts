import { expect, test } from 'vitest';
import { conjunctsOf } from '../../indexer/explain/filtered.js';
import { counted } from '../cost/counted.js';
import { until } from '../support/project.js';
import { byHand } from './scene.js';

const SHOP = {
  schema: `
    CREATE TABLE items (id int PRIMARY KEY, shop text DEFAULT 'north', title text, size text DEFAULT '1', stock int DEFAULT 1, serial int8);
    CREATE TABLE names (item_id int REFERENCES items, language text, name text, PRIMARY KEY (item_id, language));
    CREATE TABLE unmapped (id int PRIMARY KEY);
    INSERT INTO items (id, title, serial) SELECT n, 'item ' || n, 9007199254740993 FROM generate_series(1, 20) n;
    UPDATE items SET stock = 0 WHERE id = 2; UPDATE items SET title = 'secret' WHERE id = 3; UPDATE items SET size = 'large' WHERE id = 4;
    INSERT INTO names SELECT id, language, title FROM items, unnest('{en,de}'::text[]) language WHERE id < 8`,
  mappings: {
    items: `table: items
where: id BETWEEN 1 AND 100 AND stock > 0
routing: shop
transform: hide.mjs
fields:
  title:
  size: { mapping: { type: integer } }
  names: { table: names, fields: [name], orderBy: language }`,
    stocked: 'query: SELECT id, serial FROM items WHERE stock > 0\nid: id',
    names:
      'query: SELECT i.id, n.language, n.name FROM items i JOIN names n ON n.item_id = i.id\nid: [id, language]\nwhere: id <> 2',
  },
};

async function shop() {
  const scene = await counted(SHOP);
  scene.project.write('mappings/hide.mjs', `export default (item) => (item.title === 'secret' ? null : item);`);
  const run = await scene.project.start();
  await run.wait();
  const ask = async (index, id) => (await run.fetch(`/explain?${new URLSearchParams({ index, id })}`)).json();
  return { ...scene, run, ask };
}

test('each verdict, with a transform, routing and several documents a key', async () => {
  const { project, proxy, run, ask } = await shop();
  const item = (id) => ({ title: `item ${id}`, size: '1', names: [{ name: `item ${id}` }, { name: `item ${id}` }] });
  await byHand(project, 'items', 5, { ...item(5), names: [{ name: 'item 5' }, { name: 'edited' }], added: 1 }, 'north');
  await byHand(project, 'items', 6, undefined, 'north');
  await byHand(project, 'items', 7, item(7), 'south');
  await byHand(project, 'items', 99, item(99), 'south');
  await byHand(project, 'names', '5|de', { id: 5, language: 'de', name: 'edited' });
  await byHand(project, 'names', '6|de');
  await byHand(project, 'names', '2|de', { id: 2 });
  const from = proxy.requests.length;

  for (const [index, id, expected] of [
    ['items', '1', { verdict: 'equal', fields: [] }],
    ['items', '77', { verdict: 'no row' }],
    ['items', "1' OR \0", { verdict: 'no row' }],
    ['items', 'one', { verdict: 'no row' }],
    ['items', '2', { verdict: 'filtered', condition: 'stock > 0' }],
    ['items', '3', { verdict: 'hidden' }],
    ['items', '4', { verdict: 'dead letter', reason: expect.stringContaining('size') }],
    [
      'items',
      '5',
      {
        verdict: 'stale',
        fields: [
          { field: 'names[1].name', database: 'item 5', index: 'edited' },
          { field: 'added', index: 1 },
        ],
      },
    ],
    ['items', '6', { verdict: 'missing' }],
    ['items', '7', { verdict: 'stale', fields: [{ field: '_routing', database: 'north', index: 'south' }] }],
    ['items', '99', { verdict: 'extra', message: expect.stringContaining('No row has this id') }],
    ['stocked', '2', { verdict: 'filtered', condition: expect.stringContaining('stock > 0') }],
    ['stocked', 'one', { verdict: 'no row' }],
    ['names', '5|en', { verdict: 'equal' }],
    ['names', '5|fr', { verdict: 'no row' }],
    ['names', '2|en', { verdict: 'filtered', condition: 'id <> 2' }],
    ['names', '5|de', { verdict: 'stale', fields: [{ field: 'name' }] }],
    ['names', '6|de', { verdict: 'missing' }],
    ['names', '2|de', { verdict: 'extra', condition: 'id <> 2' }],
  ])
    expect(await ask(index, id), `${index} ${id}`).toMatchObject({ index, id, ...expected });
  expect(proxy.requests.slice(from).filter(({ path }) => path.includes('_bulk'))).toEqual([]);
  expect((await run.fetch('/explain?index=itmes&id=1')).status).toBe(404);
  expect((await run.fetch('/explain?index=items')).status).toBe(400);
  expect((await run.fetch('/explain?index=items&id=5', { headers: { origin: 'https://example.com' } })).status).toBe(
    403,
  );

  const stale = await project.cli('explain items 5');
  expect(stale.code).toBe(1);
  expect(stale.stdout).toMatch(
    /^items 5: stale\n.*field +database +index\n +names\[1\].name +"item 5" +"edited"\n +added +\(absent\) +1\n$/s,
  );
  expect((await project.cli('explain items 4')).code).toBe(1);
  expect(JSON.parse((await project.ok('explain items 2 --json')).stdout).verdict).toBe('filtered');

  await project.sql('ALTER TABLE items DROP serial');
  await run.fetch('/wait', { method: 'POST' });
  expect(await ask('stocked', '1')).toEqual({ error: expect.stringMatching(/"stocked" is broken.*serial/) });
});

test('a change on its way is pending, whether the leader is held up or gone, and a hand edit is not', async () => {
  const { project, proxy, run, ask } = await shop();
  let release;
  const released = new Promise((resolve) => (release = resolve));
  proxy.intercept(({ path }, forward) => (path.includes('_bulk') ? released.then(forward) : forward()));
  await project.sql('UPDATE items SET serial = serial - 1 WHERE id = 1');
  expect(await ask('stocked', '1')).toMatchObject({ verdict: 'pending', fields: [{ field: 'serial' }] });
  release();
  await run.wait();
  await run.stop();

  await byHand(project, 'stocked', 5, { id: 5, serial: 1 });
  await project.sql('INSERT INTO unmapped VALUES (1)');
  expect((await project.cli('explain stocked 5')).stdout).toMatch(/^stocked 5: stale/);
  await project.sql('UPDATE items SET serial = serial + 1 WHERE id = 1');
  expect((await project.ok('explain stocked 1')).stdout).toMatch(
    /pending\nNo "aftercommit run".*9007199254740993 +9007199254740992/s,
  );
  await project.ok('run --once');
  expect((await project.ok('explain stocked 1')).stdout).toMatch(/^stocked 1: equal/);
});

test.each([
  ['a AND b', ['a', 'b']],
  ['a AND b OR c', ['a AND b OR c']],
  [`(a OR b) and x BETWEEN 1 AND 2 AND 'and' = "and"`, ['(a OR b)', 'x BETWEEN 1 AND 2', `'and' = "and"`]],
  ['CASE WHEN a AND b THEN c END -- and\nAND d', ['CASE WHEN a AND b THEN c END -- and', 'd']],
])('the filter %s has its conditions named one by one', (sql, conditions) => {
  expect(conjunctsOf(sql)).toEqual(conditions);
});

test('sync writes and deletes what differs among some ids or rows, and nothing else', async () => {
  const { project, proxy, run } = await shop();
  await run.stop();
  const documents = () => Promise.all(['items', 'stocked', 'names'].map((index) => project.documents(index)));
  const right = await documents();
  for (const id of [2, 3, 5, 6, 8, 99])
    await byHand(project, 'items', id, { title: 'edited' }, id === 6 ? 'south' : 'north');
  for (const id of [2, 5, 9]) await byHand(project, 'stocked', id, { id: 0 });
  for (const id of ['5|de', '2|de']) await byHand(project, 'names', id, { id: 0 });
  await byHand(project, 'names', '5|en');
  const sync = async (...args) => (await project.ok(['sync', ...args])).stdout.trim();
  const piped = async (input, ...args) => {
    const command = project.spawn(['sync', ...args]);
    command.child.stdin.end(input);
    return (await command.exited).stdout.trim();
  };

  expect(await sync('items', '--ids', '1,2,3,5,6,99,none')).toBe('items: 7 compared, 2 written, 3 deleted');
  expect((await project.documents('items'))[8]).toEqual({ title: 'edited' });
  expect(await piped('\uFEFF8\r\n\r\n', 'items', '--ids', '-')).toBe('items: 1 compared, 1 written, 0 deleted');
  expect(await sync('stocked', '--where', 'id < 6 -- the first')).toBe('stocked: 5 compared, 1 written, 1 deleted');
  expect(await sync('stocked', '--where', `title = 'item 9'`)).toBe('stocked: 1 compared, 1 written, 0 deleted');
  expect(await sync('names', '--where', 'id = 5')).toBe('names: 2 compared, 2 written, 0 deleted');
  expect(await piped('2|de\n', 'names')).toBe('names: 1 compared, 0 written, 1 deleted');
  expect(await documents()).toEqual(right);

  const slow = project.spawn('sync items --ids 4');
  const shown = until('its progress', () => slow.stderr.includes('1 compared, 0 written, 0 deleted so far'));
  proxy.intercept(({ path }, forward) => (path.includes('_bulk') ? shown.then(forward) : forward()));
  await shown;
  expect(await slow.exited).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('1 dead letters'),
  });
  await project.sql('CREATE SEQUENCE s');
  for (const where of ['titel = 1', `nextval('s') > 0`, 'true); DELETE FROM names; SELECT (1'])
    expect(await project.cli(['sync', 'items', '--where', where])).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--where'),
    });
  expect(await project.sql('SELECT FROM names')).toHaveLength(14);
});
