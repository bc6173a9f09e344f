import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, expect, inject, test } from 'vitest';
import { onServer } from '../../scripts/product/scratch-database.js';
import { listen } from '../events/tasks.js';
import { expectWaiting } from '../faults/scene.js';
import { doctor } from '../hosting/refusals.js';
import { indexStatus } from '../support/inspect.js';
import { openProject } from '../support/project.js';

// One index on a view on a view, under the least rights, with a partitioned table, routing and a separate worker.
const [ROLE, OWNER] = ['indexer', 'owner'].map((name) => `${name}_${randomBytes(4).toString('hex')}`);
const open = (condition) => `CREATE OR REPLACE VIEW open_projects AS SELECT id, name FROM projects WHERE ${condition}`;
const SCHEMA = `
  CREATE ROLE ${ROLE} LOGIN PASSWORD 'secret'; CREATE ROLE ${OWNER};
  CREATE TABLE projects (id int PRIMARY KEY, name text, public boolean);
  CREATE TABLE issues (id int PRIMARY KEY, project_id int, state text);
  CREATE TABLE notes (issue_id int, body text) PARTITION BY RANGE (issue_id);
  CREATE TABLE notes_0 PARTITION OF notes FOR VALUES FROM (0) TO (20000);
  INSERT INTO projects VALUES (1, 'large', true), (2, 'small', true), (3, 'secret', false);
  INSERT INTO issues SELECT n, CASE WHEN n < 3 THEN n + 1 WHEN n < 4500 THEN 1 END, 'new' FROM generate_series(1, 10000) n;
  INSERT INTO notes VALUES (1, 'a');
  CREATE INDEX ON notes (issue_id);
  ${open('public')};
  CREATE VIEW open_issues AS SELECT i.id AS number, project_id, state AS status, p.name,
    (SELECT count(*) FROM notes WHERE issue_id = i.id) AS notes FROM issues i JOIN open_projects p ON p.id = project_id;
  ALTER VIEW open_projects OWNER TO ${OWNER};
  ANALYZE`;
const MAPPING = `
table: open_issues
id: { template: 'issue_{number}' }
routing: { template: 'project_{project_id}' }
events: [status]
settings: { number_of_shards: 3 }
fields: [name, notes]`;
const oracle = (condition = 'public') => `
  SELECT 'issue_' || i.id AS id, json_build_object('name', name, 'notes', count(body)) AS doc
  FROM issues i JOIN projects p ON p.id = project_id LEFT JOIN notes ON issue_id = i.id WHERE ${condition} GROUP BY i.id, name`;

let project, run;

beforeAll(async () => {
  project = await openProject({ schema: SCHEMA, mappings: { issues: MAPPING }, redis: true });
  project.env.DATABASE_URL = Object.assign(new URL(project.database.url), { username: ROLE, password: 'secret' }).href;
});

afterAll(async () => {
  await project.close();
  await onServer(inject('servers').postgres, `DROP ROLE ${ROLE}, ${OWNER}`);
});

async function expectAfter(statements, condition) {
  await project.sql(statements);
  expect(await run.wait()).toEqual({ deadLetters: 0 });
  await project.expectIndex('issues', oracle(condition));
  return (await indexStatus(run, 'issues')).live;
}

test("the script grants the view and its tables, and doctor names what a view's owner lacks", async () => {
  const { stdout } = await project.ok('setup --print');
  const granted = [...stdout.matchAll(/GRANT SELECT ON "public"."(\w+)"/g)].map(([, name]) => name);
  expect(granted.sort()).toEqual(['issues', 'notes', 'open_issues', 'projects']);
  const slot = stdout.lastIndexOf('SELECT pg_create_logical_replication_slot');
  for (const part of [stdout.slice(0, slot), stdout.slice(slot)]) await project.sql(part);
  expect((await doctor(project)).problems).toMatch(/permission denied for table projects.*owner/);
  await project.sql(`GRANT SELECT ON projects TO ${OWNER}`);
});

test('doctor names a large table that a way would scan', async () => {
  const scan = /reads all of "issues" to find the documents of a change of "projects"/;
  expect(await doctor(project)).toMatchObject({ code: 0, warnings: expect.stringMatching(scan) });
  await project.sql('CREATE INDEX ON issues (project_id)');
  expect((await doctor(project)).warnings).not.toMatch(/reads all of/);
});

test('a related row hides and shows documents, a few or in a fan-out, at their routing', async () => {
  await project.start('worker');
  run = await project.start('run --concurrency 0');
  await project.expectIndex('issues', oracle());
  await expectAfter('UPDATE projects SET public = NOT public');
  await expectAfter(`UPDATE projects SET public = id > 1; UPDATE issues SET project_id = 2 WHERE id = 2`);
  const { reason } = await expectAfter(`INSERT INTO notes VALUES (2, 'b'); UPDATE notes SET issue_id = 2`);
  expect(reason).toBe('first load');
  const { hits } = await project.search.request('GET', `/${project.alias('issues')}/_search`);
  expect(hits.hits.map((hit) => hit._routing)).toEqual(['project_2', 'project_2']);
});

test("events give the template's id and the view's names", async () => {
  const listener = await listen(run);
  await project.sql(`UPDATE issues SET state = 'done' WHERE id = 1`);
  const [{ changes }] = await listener.take(1);
  expect(changes).toEqual([
    { index: 'issues', id: 'issue_1', op: 'update', old: { status: 'new' }, new: { status: 'done' } },
  ]);
});

test('preview and verify read the ids back', async () => {
  expect(JSON.parse((await project.ok('preview issues issue_2')).stdout)).toEqual({ name: 'small', notes: 2 });
  const path = `/${project.alias('issues')}/_doc`;
  await project.search.request(
    'DELETE',
    `${path}/issue_1?routing=project_2&version=1000000000000&version_type=external`,
  );
  await project.search.request('PUT', `${path}/issue_7?routing=project_1`, {});
  const { code, stdout } = await project.cli('verify --json');
  expect(code).toBe(1);
  expect(stdout.replace(/\s/g, '')).toContain('"examples":{"missing":["issue_1"],"stale":[],"extra":["issue_7"]}');
});

test('a replaced view rebuilds the index, unless it is the same', async () => {
  const { index } = await expectAfter(open(`name <> 'large'`), `name <> 'large'`);
  expect(await expectAfter(open(`name <> 'large'`), `name <> 'large'`)).toMatchObject({
    index,
    reason: 'the view "open_projects" was replaced',
  });
});

test('a view that can no longer be followed breaks the index, until it is put right', async () => {
  await project.sql(open('random() < 1'));
  await expectWaiting(run, /open_projects.*random/);
  await project.sql(open('public'));
  await run.ready();
  await expectAfter('UPDATE projects SET public = false WHERE id = 2');
});

test("row-level security for the view's owner breaks the index, and never leaves it partial", async () => {
  await project.sql(`ALTER ROLE ${ROLE} BYPASSRLS; ALTER TABLE projects ENABLE ROW LEVEL SECURITY`);
  await expectWaiting(run, /BYPASSRLS.*owner/);
  await project.sql(`ALTER ROLE ${OWNER} BYPASSRLS`);
  await run.ready();
  await expectAfter('UPDATE projects SET public = true WHERE id = 2');
});
