import { expect, test } from 'vitest';
import { COMMANDS } from '../../indexer/cli/commands.js';
import { footprint, UNTOUCHED } from '../support/inspect.js';
import { addOrders, ORACLE, orders, SCHEMA } from '../support/orders.js';
import { createProject } from '../support/project.js';

test('preview prints a document, its SQL or the mapping, and writes nothing', async () => {
  const project = await createProject(orders(3));
  const [{ doc }] = await project.sql(`${ORACLE} AND o.id = 2`);
  expect(JSON.parse((await project.ok('preview orders 2')).stdout)).toEqual(doc);
  const [row] = await project.sql((await project.ok('preview orders 2 --sql')).stdout);
  expect(JSON.parse(row.json)).toEqual(doc);
  const { mappings } = JSON.parse((await project.ok('preview orders --mapping')).stdout);
  expect(mappings.properties.total).toEqual({ type: 'integer' });
  expect(await project.cli('preview orders 99')).toMatchObject({ code: 1, stderr: expect.stringContaining('"99"') });
  expect(await project.cli('preview order')).toMatchObject({ code: 2, stderr: expect.stringContaining('"orders"') });
  expect(await footprint(project)).toEqual(UNTOUCHED);
  expect(await project.indexes()).toEqual([]);
});

test('what init and import pgsync write runs and verifies as it is', async () => {
  const project = await createProject({ schema: SCHEMA + addOrders(3) });
  const child = { table: 'countries', columns: ['name'], relationship: { variant: 'object', type: 'one_to_one' } };
  const nodes = { table: 'customers', columns: ['name'], children: [child] };
  project.write('schema.json', JSON.stringify([{ database: 'shop', index: 'people', nodes }]));
  await project.ok('init orders');
  expect((await project.cli('init orders')).code).toBe(2);
  await project.ok('import pgsync schema.json');
  await project.ok('run --setup --once');
  await project.ok('verify');
  expect(await project.get('orders', 1)).toMatchObject({ id: 1, state: 'open' });
  expect(await project.get('people', 1)).toEqual({ name: 'customer 1', countries: { name: 'country 2' } });
});

test('every command has help with an example, and needs no settings for it', async () => {
  const project = await createProject();
  const overview = (await project.ok('--help')).stdout;
  for (const { usage } of COMMANDS) {
    const words = usage.split(' ').filter((word) => /^[a-z]/.test(word));
    expect(overview).toContain(words[0]);
    const { stdout } = await project.ok([...words, '--help'], { DATABASE_URL: undefined });
    expect(stdout).toMatch(new RegExp(`Example.*aftercommit ${words.join(' ')}`, 's'));
  }
});

test.each(['rnu', 'run --onec', 'preview', 'reindex --rate fast'])('"%s" is a usage error', async (command) => {
  const project = await createProject();
  expect(await project.cli(command)).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(/\w/) });
});
