import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { StandInProvider, vectorOf } from '../../scripts/product/provider.js';
import { createProject, until } from '../support/project.js';
import { answerOf, desk, expectTenants, SHARED, tenant, TICKETS } from './desk.js';

const [A, B] = ['tenant_a', 'tenant_b'];

test('the commands take a tenant, by an id or by --tenant', async () => {
  const project = await desk([A, B]);
  const json = async (args) => JSON.parse((await project.cli(args)).stdout);
  expect(await json('preview tickets')).toMatchObject({ tenant: A, title: `${A} 1` });
  expect(await json(`preview tickets ${B}|2`)).toMatchObject({ tenant: B, title: `${B} 2` });
  expect(await json(`preview tickets 3 --tenant ${B}`)).toMatchObject({ title: `${B} 3` });
  expect((await project.cli('preview tickets --tenant tenant_x')).stderr).toContain('has no tenant "tenant_x"');
  expect((await project.ok('types')).stdout).toMatch(
    /tenant: string;\n {2}title: string \| null;\n {2}state: "open" \| "closed";/,
  );
  expect(JSON.stringify(await json('plan --json'))).toContain('"documents":6');
  await project.ok('doctor');
  await project.ok('run --setup --once');
  expect(JSON.stringify(await json('plan --json'))).toContain('"change":"none"');

  const spoil = (id, body) =>
    project.search.request('PUT', `/${project.alias('tickets')}/_doc/${encodeURIComponent(id)}?refresh`, body);
  for (const [id, owner] of [
    [`${A}|1`, A],
    [`${B}|1`, B],
    [`${B}|2`, B],
    [`${B}|9`, B],
    ['tenant_x|1', 'tenant_x'],
  ])
    await spoil(id, { tenant: owner });
  expect(await json(`explain tickets ${A}|1 --json`)).toMatchObject({ verdict: 'stale' });
  expect(await json(`explain tickets ${A}|2 --json`)).toMatchObject({ verdict: 'equal' });
  expect(await json('explain tickets tenant_x|1 --json')).toMatchObject({ verdict: 'extra' });
  expect((await json('verify --json')).indexes).toMatchObject([{ checked: 6, stale: 3, extra: 2 }]);
  expect((await json(`verify --json --tenant ${A}`)).indexes).toMatchObject([{ checked: 3, stale: 1, extra: 0 }]);
  expect((await project.ok(`sync tickets --tenant ${A} --where true`)).stdout).toContain('3 compared, 1 written');
  expect((await project.ok(`sync tickets --ids ${A}|1,${B}|1`)).stdout).toContain('2 compared, 1 written');
  await project.ok('verify --repair');
  await expectTenants(project, [A, B]);

  await project.sql(`ALTER SCHEMA ${B} RENAME TO tenant_c`);
  expect(await project.cli('verify')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/"tenant_b" could not be compared.*"tenant_c" waits/),
  });
});

test('init --schemas writes a mapping that runs', async () => {
  const project = await createProject({ schema: SHARED + tenant(A) + tenant(B) });
  await project.ok(['init', 'tickets', '--schemas', 'tenant_*']);
  const written = readFileSync(join(project.folder, 'mappings/tickets.yaml'), 'utf8');
  expect(written).not.toContain(A);
  expect(written).toContain('# {tenant}.comments');
  expect((await project.ok('doctor')).stdout).toContain('For each tenant, run the like of: CREATE INDEX');
  await project.ok('run --setup --once');
  expect((await project.documents(`tickets-${B}`))[`${B}|1`]).toMatchObject({
    tenant: B,
    title: `${B} 1`,
    plan: { name: 'paid' },
  });
});

test("workers, a transform, vectors and dead letters are each tenant's own, and no transform moves a document", async () => {
  const provider = await StandInProvider.start();
  onTestFinished(() => provider.close());
  const mapping = `${TICKETS}  meaning: { embed: { from: [title], model: small } }\ntransform: ./shape.mjs\nid: { template: '{id}@{tenant}' }`;
  const project = await desk([A, B], { mapping, redis: true, env: provider.env });
  project.write(
    'mappings/shape.mjs',
    `export default ({ title }) => { if (title === 'bad') throw new Error('no'); return { title, tenant: '${A}' }; };`,
  );
  await project.ok('setup');
  project.spawn('worker');
  const run = await project.start('run --concurrency 0');
  await project.sql(
    `UPDATE ${B}.tickets SET title = 'new' WHERE id = 1; UPDATE ${A}.tickets SET title = 'bad' WHERE id = 1`,
  );
  expect(await run.wait(`tenant=${B}`)).toEqual({ deadLetters: 0 });
  expect(await run.wait(`tenant=${A}`)).toEqual({ deadLetters: 1 });
  expect(Object.keys(await project.documents(`tickets-${A}`)).sort()).toEqual([`2@${A}`, `3@${A}`]);
  expect(await project.get('tickets', `1@${B}`)).toMatchObject({ tenant: B, title: 'new' });
  expect(provider.embedded).toContain('new');
  expect((await project.get('tickets', `1@${B}`)).meaning.map(Math.fround)).toEqual(vectorOf('new'));
  expect((await project.cli('dead-letters retry')).stdout).toContain('Retried 1; 1 still failing');

  await project.sql(`DROP SCHEMA ${A} CASCADE`);
  expect(await run.wait()).toEqual({ deadLetters: 0 });
});

test('the clock, groups and several documents for a key', async () => {
  const more = [A, B]
    .map((name) => `CREATE TABLE ${name}.posts (id int PRIMARY KEY, topic text NOT NULL, tags text[], at timestamptz);`)
    .join('');
  const mappings = {
    topics: `schemas: tenant_*\nquery: SELECT topic, count(*)::int AS posts FROM posts WHERE at <= now() GROUP BY topic\nid: topic`,
    tags: `schemas: tenant_*\nquery: SELECT id, tag FROM posts, unnest(tags) tag\nid: [id, tag]`,
  };
  const project = await createProject({ schema: SHARED + tenant(A) + tenant(B) + more, mappings });
  const run = await project.start();
  const long = 'x'.repeat(600);
  await project.sql(`INSERT INTO ${A}.posts VALUES (1, 'a|b', '{x,y}', now()), (2, '${long}', '{${long}}', now());
    INSERT INTO ${B}.posts VALUES (1, 'a|b', '{x,z}', now() + interval '2 s')`);
  await until('the moment', () => project.get('topics', `${B}|a\\|b`));
  await project.sql(`UPDATE ${A}.posts SET tags = '{y}' WHERE id = 1`);
  await run.wait();
  const idsOf = async (index) =>
    Object.keys(await project.documents(index))
      .map((id) => id.replace(/:\w+$/, ''))
      .sort();
  expect(await idsOf('tags')).toEqual([`${A}|1|y`, `${A}|sha256`, `${B}|1|x`, `${B}|1|z`]);
  expect(await idsOf('topics')).toEqual([`${A}|a\\|b`, `${A}|sha256`, `${B}|a\\|b`]);
  await project.ok('verify');

  await project.sql(`DROP SCHEMA ${A} CASCADE`);
  await run.wait();
  expect(await idsOf('tags')).toEqual([`${B}|1|x`, `${B}|1|z`]);
  // Both indexes needed the same tables set up.
  expect(run.stderr).not.toContain('Could not keep the set-up');
});

test('the audit, a TRUNCATE of a shared table and a change in place reach every tenant', async () => {
  const project = await desk([A, B], {
    more: [A, B, 'public'].map((name) => `ALTER TABLE ${name}.tickets DROP CONSTRAINT tickets_plan_id_fkey;`).join(''),
    mapping: TICKETS.replace('pluck: name', 'join: { plan_id: id }, pluck: name'),
  });
  const run = await project.start('run --setup', { AFTERCOMMIT_AUDIT_RATE: '60000' });
  for (const name of [B, 'tenant_x'])
    await project.search.request('PUT', `/${project.alias('tickets')}/_doc/${name}%7C1?refresh`, { tenant: name });
  await until(
    'the audit',
    async () => (await project.get('tickets', `${B}|1`)).title && !(await project.get('tickets', 'tenant_x|1')),
  );
  await project.sql('TRUNCATE plans');
  await run.wait();
  await expectTenants(project, [A, B]);

  const indexes = await project.indexes();
  project.map('tickets', `${TICKETS.replace('pluck: name', 'join: { plan_id: id }, pluck: name')}  number: id\n`);
  await project.ok('reindex --in-place');
  expect(
    Object.values(await project.documents(`tickets-${B}`))
      .map(({ number }) => number)
      .sort(),
  ).toEqual([1, 2, 3]);
  expect(await project.indexes()).toEqual(indexes);
});

test('a role that may only read gets each new tenant from the printed script', async () => {
  const project = await desk([A]);
  const role = `${project.database.name}_reader`;
  await project.sql(`CREATE ROLE ${role} LOGIN REPLICATION; GRANT USAGE ON SCHEMA ${A} TO ${role}`);
  const env = { DATABASE_URL: Object.assign(new URL(project.database.url), { username: role }).href };
  const runScript = async () => {
    const client = await project.connect();
    const { stdout } = await project.ok('setup --print', env);
    for (const block of stdout.split('\n\n'))
      for (const sql of block.includes('Create the slot') ? block.split('\n') : [block]) await client.query(sql);
  };
  await runScript();
  const run = await project.start('run', env);
  await project.sql(tenant(B));
  expect(await answerOf(run)).toMatchObject({
    status: 503,
    error: expect.stringContaining(`GRANT USAGE ON SCHEMA "${B}"`),
  });

  await runScript();
  await run.wait();
  await expectTenants(project, [A, B]);
});
