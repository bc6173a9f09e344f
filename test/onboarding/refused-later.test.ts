import { expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { createProject, until } from '../support/project.js';

test('a mapping that ran before and is refused now is broken with its cure, and the others go on', async () => {
  const project = await createProject({
    schema: `CREATE TABLE users (id int PRIMARY KEY, name text, banned bool, at timestamptz, hint text);
      CREATE TABLE bans (id int PRIMARY KEY);
      CREATE FUNCTION is_banned(int) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT false';
      INSERT INTO users VALUES (1, 'Ada', false, '2024-01-01 20:00Z', 'hidden')`,
    mappings: {
      cut: 'table: users\nfields: [name]\nwhere: banned',
      called: 'table: users\nfields: [name]\nwhere: NOT is_banned(id)',
      whole: "table: users\nfields: { all: { sql: to_jsonb(users) - 'at' } }",
      days: 'table: users\nfields: { day: { sql: at::date } }',
      star: 'id: id\nquery: SELECT * FROM users',
    },
  });
  await project.ok('run --once --setup');
  expect(await project.get('star', 1)).toMatchObject({ hint: 'hidden' });

  // YAML gives the same for this file as for the one that the index was built from.
  project.map('cut', 'table: users\nfields: [name]\nwhere: ! banned');
  await project.sql(`ALTER TABLE users RENAME hint TO totp_secret;
    CREATE OR REPLACE FUNCTION is_banned(int) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT $1 IN (TABLE bans)'`);
  const run = project.spawn('run');
  const expectBroken = async (index: string, cure: string) =>
    expect(await until(index, async () => (await indexStatus(run, index))?.problem, 20_000)).toContain(cure);
  await expectBroken('cut', 'SQL spells it NOT');
  await expectBroken('called', 'global: [bans]');
  await expectBroken('whole', `- 'totp_secret'`);

  await project.sql(`UPDATE users SET name = 'Bo'`);
  await until(
    'the rebuild',
    async () => (await project.get('star', 1))?.name === 'Bo' && (await indexStatus(run, 'star')).state === 'live',
  );
  expect(Object.keys(await project.get('star', 1))).toEqual(['id', 'name', 'banned', 'at']);
  expect(run.stderr).toMatch(/totp_secret.* is left out/);

  await project.sql('ALTER TABLE users ADD api_key text');
  await until('the warning', () => /api_key.* is left out/.test(run.stderr), 20_000);

  await project.sql(`ALTER DATABASE ${project.database.name} SET timezone = 'Asia/Tokyo'`);
  await expectBroken('days', 'Add "timeZone: Asia/Tokyo"');
});
