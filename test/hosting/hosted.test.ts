import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { startPostgres } from '../../scripts/servers/index.js';
import { read } from '../support/checkout.js';
import { createProject } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import { doctor } from './refusals.js';

const ITEMS = {
  schema: 'CREATE TABLE items (id int PRIMARY KEY, name text)',
  mappings: { items: 'table: items\nfields: [name]' },
};

test("the manual's ignore_slots for Patroni matches the slot that set-up makes", async () => {
  const project = await createProject(ITEMS);
  await project.ok('setup');
  const example = /```yaml\n(ignore_slots[^`]*)```/.exec(read('docs/connections.md'))[1];

  const slots = await project.sql(
    'SELECT slot_type AS type, database, plugin FROM pg_replication_slots WHERE database = current_database()',
  );

  expect(parse(example.replace('shop', project.database.name)).ignore_slots).toEqual(slots);
});

test("each of doctor's fixes that needs a superuser also says what to do on a hosted server", async () => {
  const settings = { fsync: 'off', wal_level: 'replica', synchronous_standby_names: '*', synchronous_commit: 'local' };
  const server = await untilTestEnds(startPostgres({ settings }));
  const project = await createProject({ ...ITEMS, postgres: server.url });
  await project.sql('CREATE ROLE indexer LOGIN');

  const { problems, warnings } = await doctor(project, {
    DATABASE_URL: project.database.url.replace('//postgres', '//indexer'),
  });

  const fixes = `${problems}\n${warnings}`
    .split('\n')
    .filter((line) => /ALTER SYSTEM|REPLICATION|superuser|--print/.test(line));
  expect(fixes.filter((fix) => !fix.includes('hosted server'))).toEqual([]);
  for (const words of [
    'rds.logical_replication',
    'synchronous_standby_names',
    'max_slot_wal_keep_size',
    'rds_replication',
  ]) {
    expect(fixes.join('\n')).toContain(words);
  }
});
