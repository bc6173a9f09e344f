import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect, inject, test } from 'vitest';
import { onServer } from '../../scripts/product/scratch-database.js';
import { listen } from '../events/tasks.js';
import { indexStatus } from '../support/inspect.js';
import { openProject, until } from '../support/project.js';

// A plain run under the least rights, which may neither publish a partition nor give it an identity.
const ROLE = `role_${randomBytes(4).toString('hex')}`;
const TABLES = { keyed: 'PRIMARY KEY', keyless: '', named: 'PRIMARY KEY' };
const NAMES = Object.keys(TABLES);
const partition = (table, month) =>
  `CREATE TABLE ${table}_${month} PARTITION OF ${table} FOR VALUES FROM (${month}00) TO (${month + 1}00);`;
const ORACLE = `SELECT id, json_build_object(${NAMES.map(
  (name) => `'${name}', (SELECT count(*) FROM ${name} WHERE post_id = p.id)`,
)}) AS doc FROM posts p`;
let project, run;

async function setUpAsAdministrator() {
  const { stdout } = await project.ok('setup --print');
  // As psql would: the slot cannot be made in a transaction that has written.
  for (const part of stdout.split(/(?=SELECT pg_create_logical_replication_slot)/)) await admin.query(part);
}
let admin;

beforeAll(async () => {
  await onServer(inject('servers').postgres, `CREATE ROLE ${ROLE} LOGIN REPLICATION`);
  const related = (name) =>
    `CREATE TABLE ${name} (id int ${TABLES[name]}, post_id int) PARTITION BY RANGE (id); ${partition(name, 1)}`;
  const field = (name) => `  ${name}: { sql: "(SELECT count(*) FROM ${name} WHERE post_id = posts.id)" }`;
  project = await openProject({
    schema: `CREATE TABLE posts (id int PRIMARY KEY); INSERT INTO posts VALUES (1), (2); ${NAMES.map(related).join('')}`,
    mappings: {
      posts: `table: posts\nfields:\n${NAMES.map(field).join('\n')}`,
      named: 'table: named\nfields: [post_id]\nevents: [post_id]',
    },
  });
  admin = await project.connect();
  project.env.DATABASE_URL = Object.assign(new URL(project.database.url), { username: ROLE }).href;
  await setUpAsAdministrator();
  // As an earlier release published it.
  await project.sql(`ALTER PUBLICATION aftercommit SET TABLE posts, keyless_1, named_1, keyed`);
  run = await project.start('run');
});
afterAll(async () => {
  await project.close();
  await onServer(inject('servers').postgres, `DROP ROLE ${ROLE}`);
});

/** Tells whether it took a repair. */
async function follows(sql) {
  const before = await indexStatus(run, 'posts');
  await project.sql(sql);
  await run.wait();
  await project.expectIndex('posts', ORACLE);
  const { live, lastRepair } = await indexStatus(run, 'posts');
  expect(live.index).toBe(before.live.index);
  return lastRepair?.startedAt !== before.lastRepair?.startedAt;
}

test('with a primary key, inserts come by the log, and a moved or deleted link by a repair', async () => {
  expect(await follows(`${partition('keyed', 2)} INSERT INTO keyed VALUES (200, 1), (201, 1)`)).toBe(false);
  expect(await follows('UPDATE keyed SET post_id = 2 WHERE id = 200')).toBe(true);
  expect(await follows('DELETE FROM keyed WHERE id = 201')).toBe(true);
});

test.each(['keyless', 'named'])(
  'a partition of "%s", which the log does not show, is followed by repairs',
  async (name) => {
    await follows(partition(name, 2));
    await follows(`INSERT INTO ${name} VALUES (200, 1), (201, 1)`);
    await follows(`UPDATE ${name} SET post_id = 2 WHERE id = 200`);
    await project.sql(`DELETE FROM ${name} WHERE id = 201`);
    await until('the change, with no wait', async () => (await project.get('posts', 1))[name] === 0);
    expect((await (await run.fetch('/status')).json()).warnings.join()).toMatch(/not published.*setup --print/);
  },
);

test("a root's listeners are told of a gap", async () => {
  const listener = await listen(run);
  await follows('DELETE FROM named');
  expect(await until('the gap', () => listener.gaps[0])).toMatch(/"named".*outside the log/);
});

test('a command still starts beside such partitions, and set-up ends the repairs', async () => {
  await project.ok('reindex named');
  await setUpAsAdministrator();
  await follows(partition('named', 3));
  const writes = NAMES.map((name) => `INSERT INTO ${name} VALUES (250, 1); UPDATE ${name} SET post_id = 3 - post_id;`);
  expect(await follows(`${writes.join('')} INSERT INTO named VALUES (300, 1)`)).toBe(false);
});
