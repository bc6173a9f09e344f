import { expect, test } from 'vitest';
import { startPostgres } from '../../scripts/servers/index.js';
import { createProject } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';

test('teardown drops a publication of more tables than the server has locks for', async () => {
  const postgres = await untilTestEnds(startPostgres({ settings: { fsync: 'off', max_connections: '20' } }));
  const project = await createProject({
    postgres: postgres.url,
    serversStay: false,
    schema: 'CREATE TABLE notes (id int PRIMARY KEY, body text)',
    mappings: { notes: 'table: notes\nfields: [body]' },
  });
  await project.ok('setup');
  await project.sql(`DO $$ BEGIN FOR n IN 1..15000 LOOP
    EXECUTE format('CREATE TABLE t%s (); ALTER PUBLICATION aftercommit ADD TABLE t%1$s', n); COMMIT; END LOOP; END $$`);
  await expect(project.sql('DROP PUBLICATION aftercommit')).rejects.toThrow('out of shared memory');

  await project.ok('teardown');
  expect(await project.sql('SELECT FROM pg_publication')).toEqual([]);
});
