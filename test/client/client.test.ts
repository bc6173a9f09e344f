import { expect, onTestFinished, test } from 'vitest';
import { createClient } from '../../indexer/client/index.js';
import { createProject } from '../support/project.js';

const token = 'client-Test-1';

async function start(options = {}) {
  const project = await createProject({
    schema: 'CREATE TABLE tasks (id int PRIMARY KEY, state text)',
    mappings: { tasks: 'table: tasks\nevents: [state]\nfields: [state]' },
    env: { AFTERCOMMIT_TOKEN: token },
    ...options,
  });
  const run = await project.start();
  const url = await run.url();
  return { project, run, url, client: createClient({ url, token }) };
}

test('a test can write, wait and search', async () => {
  const { project, client } = await start();
  await project.sql(`INSERT INTO tasks VALUES (1, 'open')`);
  expect(await client.wait()).toMatchObject({ deadLetters: 0 });
  expect(await project.documents('tasks')).toEqual({ 1: { state: 'open' } });
  expect(await client.status()).toMatchObject({ ready: true, indexes: [{ name: 'tasks', state: 'live' }] });
});

test('errors carry the status of a wrong token, a bad timeout and a broken index', async () => {
  const { project, url, client } = await start();
  await expect(createClient({ url, token: 'wrong' }).events().connected).rejects.toMatchObject({ status: 401 });
  await expect(client.wait({ timeoutSeconds: -1 })).rejects.toMatchObject({ status: 400 });
  await project.sql('ALTER TABLE tasks DROP state');
  await expect(client.wait()).rejects.toMatchObject({ status: 503, causes: [expect.stringContaining('state')] });
});

test('a write after connected gives its event', async () => {
  const { project, client } = await start();
  const events = client.events();
  onTestFinished(events.close);
  await events.connected;
  await project.sql(`INSERT INTO tasks VALUES (1, 'open')`);
  const { value } = await events[Symbol.asyncIterator]().next();
  expect(value.changes).toEqual([{ index: 'tasks', id: '1', op: 'insert', old: null, new: { state: 'open' } }]);
});

test('with Redis, events go on across a restart of the indexer', async () => {
  const { project, run, url, client } = await start({ redis: true });
  const events = client.events();
  onTestFinished(events.close);
  await events.connected;
  await project.sql(`INSERT INTO tasks VALUES (1, 'open')`);
  const seen = new Set();
  for await (const { changes } of events) {
    const { id } = changes[0];
    if (seen.has(id)) continue;
    if (seen.add(id).size === 2) break;
    await run.stop();
    await project.sql(`INSERT INTO tasks VALUES (2, 'open')`);
    await (await project.start('run', { AFTERCOMMIT_PORT: new URL(url).port })).wait();
  }
  expect([...seen]).toEqual(['1', '2']);
});
