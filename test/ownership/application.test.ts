import { randomBytes } from 'node:crypto';
import { expect, inject, onTestFinished, test } from 'vitest';
import { onServer } from '../../scripts/product/scratch-database.js';
import { startPostgres } from '../../scripts/servers/index.js';
import { expectWaiting } from '../faults/scene.js';
import { doctor } from '../hosting/refusals.js';
import { footprint, UNTOUCHED } from '../support/inspect.js';
import { createProject, until } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';
import { expectFollowed, items, ORACLE, SCHEMA } from './items.js';

const WITH_NOTES = {
  schema: `${SCHEMA} CREATE TABLE notes (id int PRIMARY KEY, item_id int NOT NULL REFERENCES items, body text);
    INSERT INTO notes VALUES (1, 1, 'a');`,
  mappings: { items: 'table: items\nfields:\n  notes: { table: notes, pluck: body }' },
};
const STORED = 'ALTER TABLE notes ADD size int GENERATED ALWAYS AS (length(body)) STORED';
const OUTAGE = /application's UPDATE and DELETE on .*notes.* fail.*Run: ALTER TABLE/;
const write = (project) => project.sql(`UPDATE notes SET body = md5(random()::text)`);
const newest = async () => (await untilTestEnds(startPostgres({ version: 'newest', settings: { fsync: 'off' } }))).url;

/** Roles belong to the server, and outlive a test's database. */
async function createRole(options = '') {
  const name = `role_${randomBytes(4).toString('hex')}`;
  const { postgres } = inject('servers');
  await onServer(postgres, `CREATE ROLE ${name} LOGIN ${options}`);
  onTestFinished(() => onServer(postgres, `DROP ROLE ${name}`));
  return name;
}

const urlAs = (project, username) => Object.assign(new URL(project.database.url), { username }).href;

/** As psql would: the slot cannot be made in a transaction that has written. */
async function runScript(client, script) {
  const slot = script.lastIndexOf('SELECT pg_create_logical_replication_slot');
  for (const part of [script.slice(0, slot), script.slice(slot)]) await client.query(part);
}

test("a full identity that would fail the application's updates is refused before any change", async () => {
  const project = await createProject({ ...WITH_NOTES, postgres: await newest(), serversStay: false });
  await project.sql(`${STORED}; CREATE PUBLICATION theirs FOR TABLES IN SCHEMA public`);
  const cause = expect.stringMatching(/notes.*theirs/);
  expect(await project.cli('setup')).toMatchObject({ code: 2, stderr: cause });
  expect(await doctor(project)).toMatchObject({ code: 1, problems: cause });
  expect(await footprint(project)).toEqual({ ...UNTOUCHED, publications: 1 });
  await write(project);

  await project.sql('CREATE UNIQUE INDEX ON notes (id, item_id)');
  await project.ok('setup');
  expect((await footprint(project)).fullIdentities).toEqual([]);
  await write(project);
  await project.ok('teardown');
  expect(await project.sql(`SELECT relreplident FROM pg_class WHERE relname = 'notes'`)).toEqual([
    { relreplident: 'd' },
  ]);
});

test.each([
  ['a stored column', `CREATE PUBLICATION theirs FOR TABLE notes; ${STORED}`],
  ['a publication with a column list', 'CREATE PUBLICATION theirs FOR TABLE notes (id, body)'],
])(
  "%s that later fails the application's updates is named with its cure, and cured by a run that may",
  async (_, ddl) => {
    const project = await createProject({ ...WITH_NOTES, postgres: await newest() });
    await project.ok('setup');
    await project.sql(`CREATE ROLE reader LOGIN REPLICATION IN ROLE pg_read_all_data;
    GRANT ALL ON SCHEMA aftercommit TO reader; GRANT ALL ON ALL TABLES IN SCHEMA aftercommit TO reader`);
    const plain = await project.start('run', { DATABASE_URL: urlAs(project, 'reader') });
    await project.sql(ddl);
    await expect(write(project)).rejects.toThrow(/cannot update/);
    await expectWaiting(plain, OUTAGE);
    expect((await doctor(project)).problems).toMatch(OUTAGE);
    await plain.stop();

    await project.sql('DROP PUBLICATION theirs; ALTER TABLE notes DROP IF EXISTS size');
    const run = await project.start('run');
    await project.sql(ddl);
    await until('writes to work', () => write(project));
    await until('the log to say why', () => /application's UPDATE.*has been done/.test(run.stderr));
    await expectWaiting(run, /theirs/);
    await write(project);
  },
);

test('a migration that drops the only key of a published table is cured by a plain run', async () => {
  const project = await items();
  await project.ok('setup');
  await project.start('run');
  await project.sql('ALTER TABLE items DROP CONSTRAINT items_pkey');
  await until('writes to work', () => project.sql(`UPDATE items SET name = 'x'`));
});

test("set-up gives back an index that an earlier release borrowed, and leaves the user's own choice", async () => {
  const table = (name) =>
    `CREATE TABLE ${name} (id int PRIMARY KEY, item_id int NOT NULL REFERENCES items, UNIQUE (item_id, id));`;
  const project = await createProject({
    schema: `${SCHEMA} ${table('favs')} ${table('own')} ALTER TABLE own REPLICA IDENTITY USING INDEX own_item_id_id_key`,
    mappings: { items: 'table: items\nfields:\n  favs: { table: favs, pluck: id }\n  own: { table: own, pluck: id }' },
  });
  await project.ok('run --setup --once');
  expect((await footprint(project)).fullIdentities).toEqual(['favs']);
  const built = await project.indexes();

  await project.sql(`ALTER TABLE favs REPLICA IDENTITY USING INDEX favs_item_id_id_key;
    UPDATE aftercommit.replica_identities SET chosen_index = 'favs_item_id_id_key'`);
  await project.ok('run --once');
  expect((await footprint(project)).fullIdentities).toEqual([]);
  await project.ok('setup');
  expect((await footprint(project)).fullIdentities).toEqual(['favs']);
  expect((await project.ok('run --once')).stderr).not.toMatch(/rebuilding|repairing/);
  expect(await project.indexes()).toEqual(built);
});

test("under row-level security, the application's own role is never told to bypass it", async () => {
  const application = await createRole();
  const project = await items();
  await project.sql(`ALTER TABLE items OWNER TO ${application}, ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`);
  const { problems } = await doctor(project, { DATABASE_URL: urlAs(project, application) });
  expect(problems).toMatch(/(separate role|role of its own) with BYPASSRLS/);
  expect(problems).not.toMatch(/ALTER ROLE \S+ BYPASSRLS/);
});

test('a subscriber of all tables is named before any change, and goes on after the way on', async () => {
  const server = await untilTestEnds(startPostgres({ settings: { fsync: 'off' } }));
  const project = await items({ postgres: server.url });
  const subscriber = await createProject({ postgres: server.url, serversStay: false });
  await subscriber.sql('CREATE TABLE items (id int PRIMARY KEY, name text, size int)');
  await project.sql('CREATE PUBLICATION everything FOR ALL TABLES');
  await project.sql(`SELECT pg_create_logical_replication_slot('theirs', 'pgoutput')`);
  await subscriber.sql(`CREATE SUBSCRIPTION theirs CONNECTION '${project.database.url}' PUBLICATION everything
    WITH (create_slot = false)`);
  const refusal = expect.stringMatching(/everything is FOR ALL TABLES.*--print-for-subscriber.*--subscribers-ready/);
  expect(await project.cli('run --setup')).toMatchObject({ code: 2, stderr: refusal });
  expect((await footprint(project)).schemas).toEqual([]);

  await subscriber.sql((await project.ok('setup --print-for-subscriber')).stdout);
  await project.ok('setup --subscribers-ready');
  await expectFollowed(project, await project.start());
  await project.sql(`INSERT INTO items VALUES (99, 'through')`);
  await until('the subscriber', async () => (await subscriber.sql('SELECT FROM items WHERE id = 99')).length);
  await subscriber.sql('ALTER SUBSCRIPTION theirs DISABLE');
});

test("an administrator who is no superuser can run the printed set-up, and the database's owner can read all for a dump", async () => {
  const admin = await createRole('CREATEROLE');
  const indexer = await createRole('REPLICATION');
  const project = await items();
  // From PostgreSQL 16, this is what the creator of a role has.
  const [{ version }] = await project.sql(`SELECT current_setting('server_version_num')::int AS version`);
  if (version >= 160000) await project.sql(`GRANT ${indexer} TO ${admin} WITH ADMIN true, INHERIT false, SET false`);
  await project.sql(`ALTER DATABASE ${project.database.name} OWNER TO ${admin}; ALTER TABLE items OWNER TO ${admin}`);
  project.env.DATABASE_URL = urlAs(project, indexer);
  const client = await project.connect();
  await client.query(`SET SESSION AUTHORIZATION ${admin}`);
  await runScript(client, (await project.ok('setup --print')).stdout);
  await expectFollowed(project, await project.start('run'));

  await project.sql(`REVOKE ${indexer} FROM ${admin} CASCADE`);
  const tables = await project.sql(`SELECT tablename FROM pg_tables WHERE schemaname = 'aftercommit'`);
  expect(tables.length).toBeGreaterThan(5);
  for (const { tablename } of tables) await client.query(`TABLE aftercommit.${tablename}`);
});

test("a name that is a role's is refused, as its schema would come first on that role's search path", async () => {
  const application = await createRole();
  const project = await items({ env: { AFTERCOMMIT_NAME: application } });
  await project.sql(`GRANT ALL ON items TO ${application}`);
  expect(await project.cli('setup')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/role.*AFTERCOMMIT_NAME/),
  });
  expect(await footprint(project)).toEqual(UNTOUCHED);
});

test('set-up ends while autovacuum holds the table, and names it', async () => {
  const server = await untilTestEnds(startPostgres({ settings: { fsync: 'off', autovacuum_naptime: '1s' } }));
  const project = await items({ postgres: server.url });
  await project.sql(`
    ALTER TABLE items SET (autovacuum_vacuum_cost_delay = 100, autovacuum_vacuum_cost_limit = 1);
    INSERT INTO items SELECT n, repeat('x', 1000), n FROM generate_series(100, 30000) n;
    DELETE FROM items WHERE id >= 100`);
  const holds = `SELECT FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE relation = 'items'::regclass AND backend_type = 'autovacuum worker'`;
  await until('autovacuum', async () => (await project.sql(holds)).length);
  expect((await project.ok('setup --full-identity')).stderr).toMatch(/waiting for.*autovacuum/);
  await project.ok('run --once');
  await project.expectIndex('items', ORACLE);
});
