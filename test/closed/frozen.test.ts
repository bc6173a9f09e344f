import { expect, test } from 'vitest';
import { createProject } from '../support/project.js';
import { ask, expectRed, idsOf, people, soon } from './people.js';

const LISTED = 'table: people\nwhere: listed\nfields: [name, email]';
const AS_QUERY = 'id: id\nquery: SELECT id, name, email FROM people WHERE listed';

function expectSoon(project, ids, index) {
  return soon(`the ids ${ids}`, async () => {
    await project.search.request('POST', `/${project.alias(index ?? 'people')}/_refresh`);
    expect(await idsOf(project, index)).toEqual(ids);
    return true;
  });
}

test('a broken index loses the rows that are deleted or leave its filter, whatever was renamed', async () => {
  const project = await createProject({
    schema: people(9),
    mappings: { people: `${LISTED}\nrouting: ssn`, queried: AS_QUERY },
  });
  const run = await project.start();
  const expectBoth = async (ids) => {
    expect((await ask(run, '/wait')).status).toBe(503);
    for (const index of ['people', 'queried']) await expectSoon(project, ids, index);
  };

  await project.sql('ALTER TABLE people RENAME name TO full_name');
  expect((await ask(run, '/wait')).status).toBe(503);
  await project.sql('DELETE FROM people WHERE id = 1; UPDATE people SET listed = false WHERE id = 2');
  expect((await ask(run, '/wait')).status).toBe(503);
  expect(await idsOf(project)).toEqual([3, 4, 5, 6, 7, 8, 9]);

  await project.sql(
    `CREATE TEMP TABLE copy ON COMMIT DROP AS TABLE people; DELETE FROM people; INSERT INTO people TABLE copy`,
  );
  await expectBoth([3, 4, 5, 6, 7, 8, 9]);

  await project.sql(`
    ALTER TABLE people RENAME listed TO shown; ALTER TABLE people RENAME id TO number; ALTER TABLE people RENAME TO persons;
    DELETE FROM persons WHERE number = 3; UPDATE persons SET shown = false WHERE number = 4`);
  await expectBoth([5, 6, 7, 8, 9]);

  // With its filter gone, only deletes can be seen.
  await project.sql('ALTER TABLE persons DROP shown; DELETE FROM persons WHERE number = 5');
  await expectBoth([6, 7, 8, 9]);

  // A lost slot hides the delete from the log.
  await run.stop();
  await project.database.dropSlots();
  await project.sql('DELETE FROM persons WHERE number = 6');
  project.spawn('run');
  await expectSoon(project, [7, 8, 9]);
});

test('so does an index whose fields and transform change in one deploy, while its successor loads', async () => {
  const project = await createProject({
    schema: people(5),
    mappings: { people: `${LISTED}\ntransform: ./people.mjs` },
  });
  project.write('mappings/people.mjs', 'export default (person) => person;');
  await (await project.start()).stop();
  project.map('people', 'table: people\nwhere: listed\nfields: [name]\ntransform: ./people.mjs');
  project.write('mappings/people.mjs', 'export default (person) => person.email.length;');

  const run = project.spawn('run');
  await expectRed(run, /newly rejected/);
  await project.sql('DELETE FROM people WHERE id = 1; UPDATE people SET listed = false WHERE id = 2');

  await expectRed(run, /newly rejected/);
  expect(await idsOf(project)).toEqual([3, 4, 5]);
});
