import { expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { createProject } from '../support/project.js';
import { people } from './people.js';

test("a start repairs an index whose transform's package or data has changed, and no other", async () => {
  const project = await createProject({
    schema: `${people(300)} UPDATE people SET name = NULL WHERE id = 300`,
    mappings: { people: 'table: people\ntransform: ./people.mjs\nfields: [name]' },
  });
  project.write('node_modules/styler/package.json', '{ "name": "styler", "type": "module", "main": "index.js" }');
  project.write('node_modules/styler/index.js', 'export const style = (name) => name.toUpperCase();');
  project.write('hidden.txt', '');
  project.write(
    'mappings/people.mjs',
    `
    import { readFileSync } from 'node:fs';
    import { style } from 'styler';
    const hidden = readFileSync(new URL('../hidden.txt', import.meta.url), 'utf8');
    export default ({ name }) => (name === hidden ? null : { name: style(name) });`,
  );
  const restart = async (oracle) => {
    const run = await project.start();
    await run.wait();
    await project.expectIndex('people', oracle);
    const { live, lastRepair } = await indexStatus(run, 'people');
    await run.stop();
    return [live.reason, lastRepair?.written];
  };
  const named = (sql) => `SELECT id, jsonb_build_object('name', ${sql}) AS doc FROM people WHERE name IS NOT NULL`;
  await restart(named('upper(name)'));

  await project.sql(`UPDATE people SET name = name || '!' WHERE id > 100`);
  expect(await restart(named('upper(name)'))).toEqual(['first load', undefined]);
  project.write('node_modules/styler/index.js', 'export const style = (name) => name.toLowerCase();');
  expect(await restart(named('lower(name)'))).toEqual(['first load', 299]);
  project.write('hidden.txt', 'Name 7');
  expect(await restart(`${named('lower(name)')} AND id <> 7`)).toEqual(['first load', expect.any(Number)]);
});
