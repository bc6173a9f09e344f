// A case for each rule of the list of ids. Each holds one request of an older job while a newer one finishes.
import { afterAll, afterEach, beforeAll, expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { indexStatus } from '../support/inspect.js';
import { openProject, until } from '../support/project.js';

const MAPPING = `id: [id, tag]
routing: shelf
settings: { number_of_shards: 4, number_of_replicas: 0 }
query: SELECT id, tag, shelf FROM notes, unnest(tags) tag`;
const ORACLE = `SELECT id || '|' || tag AS id, json_build_object('id', id, 'tag', tag, 'shelf', shelf) AS doc
  FROM notes, unnest(tags) tag`;

const LIST_READ = /-ids-lists\/_mget/;
const LIST_WRITE = /-ids-lists\/_bulk/;
const WRITE = /-write(-\d+)?\/_bulk/;

let project, proxy, run;

beforeAll(async () => {
  proxy = await startSearchProxy(inject('servers').elasticsearch);
  project = await openProject({
    schema: `CREATE TABLE notes (id int PRIMARY KEY, tags text[], shelf text DEFAULT 'a');
      INSERT INTO notes SELECT n, '{old}' FROM generate_series(1, 100) n`,
    mappings: { notes: MAPPING },
    env: { ELASTICSEARCH_URL: proxy.url },
  });
  run = await project.start();
});

afterEach(() => proxy.intercept(undefined));

afterAll(async () => {
  await project.close();
  await proxy.stop();
});

const setTags = (id, tags) => project.sql(`UPDATE notes SET tags = '{${tags}}' WHERE id = ${id}`);

/** Makes a change, and holds its job's first request of a kind: `before` the server has seen it, or after. */
async function hold(kind, change, { before = true } = {}) {
  let release;
  proxy.intercept(async ({ path }, forward) => {
    if (release || !kind.test(path)) return forward();
    const reply = before ? undefined : await forward();
    const outcome = await new Promise((resolve) => (release = resolve));
    return outcome ?? reply ?? forward();
  });
  await change();
  return until('the request', () => release);
}

/** Makes a change, and resolves when its job has ended while an older one is held. */
async function overtake(change) {
  const equal = () => run.metric('table_documents_equal_total').catch(() => 0);
  const [from, before] = [proxy.requests.length, await equal()];
  await change();
  await until('the newer job', () => proxy.requests.slice(from).some(({ path }) => LIST_READ.test(path)));
  // One that has found a document equal has done its writes, and then waits for the older job.
  await until('its end', async () => (await run.metric('queue_depth')) === 1 || (await equal()) > before);
}

async function expectRight() {
  expect(await run.wait()).toEqual({ deadLetters: 0 });
  await project.expectIndex('notes', ORACLE);
  // Either would hide a document that no job deleted.
  expect(run.stderr).not.toMatch(/: repair/);
  expect((await indexStatus(run, 'notes')).live.reason).toBe('first load');
}

test('an id is listed before it is written, so a newer job deletes it while its write is on the way', async () => {
  const release = await hold(WRITE, () => project.sql(`INSERT INTO notes VALUES (101, '{new}')`));
  await overtake(() => setTags(101, ''));
  release();
  await expectRight();
});

test.each([
  ['unchanged', 2, 'old'],
  ['empty', 3, ''],
])('a list that is %s is stamped too, so an older job adds nothing after a newer one', async (_, id, tags) => {
  await setTags(id, tags);
  await run.wait();
  const release = await hold(LIST_READ, () => setTags(id, [tags, 'new'].filter(Boolean)));
  await overtake(() => setTags(id, tags));
  release();
  await expectRight();
});

test('a key that never had a document gets a list too', async () => {
  const release = await hold(LIST_READ, () => project.sql(`INSERT INTO notes VALUES (200, '{new}')`));
  await overtake(() => project.sql('DELETE FROM notes WHERE id = 200'));
  release();
  await expectRight();
});

test('a list is changed only if it is as it was read', async () => {
  const release = await hold(LIST_WRITE, () => setTags(4, 'old,first'));
  await overtake(() => setTags(4, 'old,second'));
  release();
  await expectRight();
  await setTags(4, '');
  await expectRight();
});

test('an id that has come back stays listed, although an older job has deleted it', async () => {
  const release = await hold(WRITE, () => setTags(5, ''), { before: false });
  await overtake(() => setTags(5, 'old'));
  release();
  await expectRight();
  await setTags(5, '');
  await expectRight();
});

test('an id is listed with its routing, so a document that moves leaves no copy', async () => {
  for (const shelf of 'bcde') {
    await project.sql(`UPDATE notes SET shelf = '${shelf}' WHERE id BETWEEN 6 AND 9`);
    await expectRight();
  }
});

test('an id leaves its list once it is deleted, and is not deleted again', async () => {
  await setTags(10, 'new');
  await expectRight();
  const from = proxy.requests.length;
  await setTags(10, 'new,newer');
  await expectRight();
  const bodies = proxy.requests.slice(from).flatMap(({ path, body }) => (WRITE.test(path) ? [String(body)] : []));
  expect(bodies.join('')).toContain('10|newer');
  expect(bodies.join('')).not.toContain('10|old');
});

test('an id stays listed until its delete is answered, so the next leader sends that again', async () => {
  const release = await hold(WRITE, () => setTags(11, ''));
  await run.stop('SIGKILL');
  release('drop');
  run = await project.start();
  await expectRight();
});

test('lists that are lost do not pass for empty ones: the index is built anew, and the old lists go with it', async () => {
  const [physical, lists] = await project.indexes();
  expect(lists).toBe(`${physical}-ids`);
  expect(await project.search.count(`${project.prefix}*`)).toBe(await project.search.count(physical));
  await project.search.request('DELETE', `/${lists}`);
  await setTags(12, '');
  await until('a new index', async () => !(await project.indexes()).includes(physical));
  await run.ready();
  await run.wait();
  await project.expectIndex('notes', ORACLE);
  expect((await indexStatus(run, 'notes')).live.reason).toBe('its list of ids was deleted');
  expect(await project.indexes()).toHaveLength(2);
});
