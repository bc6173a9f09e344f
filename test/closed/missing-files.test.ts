import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createClient } from '../../indexer/client/index.js';
import { startProvider } from '../shaping/provider.js';
import { indexStatus } from '../support/inspect.js';
import { createProject } from '../support/project.js';
import { ask, idsOf, people, soon } from './people.js';

const PETS = `CREATE TABLE pets (id int PRIMARY KEY, name text); INSERT INTO pets VALUES (1, 'Rex');`;
const EMBEDDED =
  'table: people\ntransform: ./people.mjs\nfields: { name: , meaning: { embed: { from: name, model: small } } }';

async function twoIndexes() {
  const { env } = await startProvider();
  const project = await createProject({
    schema: people(4) + PETS,
    mappings: { people: EMBEDDED, pets: 'table: pets\nfields: [name]' },
    env,
  });
  project.write('mappings/people.mjs', 'export default (person) => person;');
  return project;
}

const removeFile = (project, index) => rmSync(join(project.folder, 'mappings', `${index}.yaml`));

test('an index whose file is missing is followed until it is dropped, and is red only to its own wait', async () => {
  const project = await twoIndexes();
  await (await project.start()).stop();
  const refused = await project.cli('drop people --yes');
  expect([refused.code, refused.stderr]).toEqual([2, expect.stringMatching(/people.yaml still maps/)]);
  removeFile(project, 'people');
  await project.ok('setup');

  const run = await project.start();
  await project.sql('DELETE FROM people WHERE id = 1');
  await run.wait();
  expect(await idsOf(project)).toEqual([2, 3, 4]);
  expect(await indexStatus(run, 'people')).toMatchObject({ state: 'live', fileless: true });
  expect((await project.ok('status')).stdout).toMatch(/"people" has no mapping file.*aftercommit drop people/);

  await project.sql('ALTER TABLE people DROP name; DELETE FROM people WHERE id = 2');
  await run.wait();
  const standby = await project.start('run');
  for (const process of [run, standby]) {
    const client = createClient({ url: await process.url() });
    await expect(client.wait({ indexes: ['pets', 'people'] })).rejects.toMatchObject({ status: 503 });
    expect(await client.wait({ indexes: ['pets'] })).toEqual({ deadLetters: 0 });
    expect(await ask(process, '/wait?index=pests')).toEqual({
      status: 404,
      text: expect.stringMatching(/Did you mean ."pets/),
    });
    expect([(await ask(process, '/readyz')).status, await process.metric('index_broken')]).toEqual([200, 0]);
  }
  await soon('the deleted row to leave', async () => (await project.get('people', 2)) === undefined);
  await Promise.all([project.ok('doctor'), project.ok('verify')]);

  const unasked = await project.cli('drop people');
  expect([unasked.code, unasked.stderr]).toEqual([2, expect.stringMatching(/add --yes/)]);
  await project.ok('drop people --yes');
  await run.wait();
  expect([await project.search.indexesAndClaims(project.alias('people')), await indexStatus(run, 'people')]).toEqual([
    [],
    undefined,
  ]);
});

test('teardown names the cache of vectors, and drop --keep leaves the documents alone', async () => {
  const project = await twoIndexes();
  await project.ok('run --setup --once');
  expect((await project.ok('teardown')).stdout).toContain(`DELETE /${project.alias('people')}-aftercommit-vectors`);
  await project.ok('run --setup --once');
  removeFile(project, 'people');

  await project.ok('drop people --keep --yes');
  await project.sql('DELETE FROM people');
  await project.ok('run --once');

  expect(await project.search.indexesAndClaims(project.alias('people'))).toHaveLength(1);
  expect(await idsOf(project)).toEqual([1, 2, 3, 4]);
});
