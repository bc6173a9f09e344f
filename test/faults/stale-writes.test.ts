import { afterAll, beforeAll, beforeEach, expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { openProject, until } from '../support/project.js';
import { accounts, expectCaughtUp, holdNextWrite, revise, showLogsOnFailure } from './scene.js';

let proxy, project;

beforeAll(async () => {
  proxy = await startSearchProxy(inject('servers').opensearch);
  project = await openProject(accounts({ engine: 'opensearch', env: { ELASTICSEARCH_URL: proxy.url } }));
  await project.start();
});
beforeEach(() => showLogsOnFailure(project));
afterAll(() => project.close().then(proxy.stop));

async function holdWriteOf(id, options) {
  const hold = holdNextWrite(proxy, id, options);
  await project.sql(revise(id));
  await until('the write', () => hold.caught);
  return hold;
}

async function remove(id) {
  await project.sql(`DELETE FROM accounts WHERE id = ${id}`);
  await until('the delete', async () => !(await project.get('accounts', id)));
}

/** Tombstones that last no time stand in for a write that is more than a minute late. */
function keepTombstones(time) {
  return project.search.request('PUT', `/${project.alias('accounts')}/_settings`, { 'index.gc_deletes': time });
}

test('a write that is overtaken by a newer one does not replace it', async () => {
  const hold = await holdWriteOf(1);
  const [{ revision }] = await project.sql(`${revise(1)} SELECT currval('revisions')::int AS revision`);
  await until('the newer write', async () => (await project.get('accounts', 1)).revision === revision);
  await hold.release();

  expect(await project.get('accounts', 1)).toMatchObject({ revision });
  await expectCaughtUp(project);
});

test('a write that is delayed past a delete does not bring the document back', async () => {
  const hold = await holdWriteOf(2);
  await remove(2);
  await hold.release();

  expect(await project.get('accounts', 2)).toBeUndefined();
  await expectCaughtUp(project);
});

test('a write that outlives the tombstone is undone', async () => {
  await keepTombstones('0s');
  const hold = await holdWriteOf(3);
  const heldAt = performance.now();
  await remove(3);
  await until('the write to count as late', () => performance.now() - heldAt > 1100);
  await hold.release();

  await expectCaughtUp(project);
});

test('a write that got no answer, and arrives after the tombstone is gone, is shut out', async () => {
  await keepTombstones('0s');
  const hold = await holdWriteOf(4, { hangUp: true });
  await remove(4);
  await expectCaughtUp(project);

  await hold.release();

  expect(await project.get('accounts', 4)).toBeUndefined();
  await expectCaughtUp(project);
});
