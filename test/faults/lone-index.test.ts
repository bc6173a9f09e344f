import { expect, test } from 'vitest';
import { MAPPING, ORACLE } from '../../scripts/soak/accounts.js';
import { createProject, SHORT_LONE_FAILURE, until } from '../support/project.js';
import { accounts, endOfLog, expectWaiting, slotHasReached, underWrites } from './scene.js';

test('an index that alone keeps failing stops holding the slot, and is rebuilt', async () => {
  const project = await createProject(accounts({ mappings: { accounts: MAPPING, blocked: MAPPING } }));
  const run = await project.start('run --setup', SHORT_LONE_FAILURE);
  const [blocked] = await project.search.indexes(project.alias('blocked'));

  await underWrites(project, async () => {
    await project.search.request('PUT', `/${blocked}/_settings`, { 'index.blocks.write': true });
    await expectWaiting(run, /cluster_block/);
    const position = await endOfLog(project);
    await until('the slot to move on', () => slotHasReached(project, position));
    await until('the rebuild', async () => !(await project.indexes()).includes(blocked));
    await run.ready();
  });

  await project.expectIndex('blocked', ORACLE);
  expect(await project.indexes()).toHaveLength(2);
});
