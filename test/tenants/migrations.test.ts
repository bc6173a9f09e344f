import { expect, test } from 'vitest';
import { counted, NO_WRITES } from '../cost/counted.js';
import { until } from '../support/project.js';
import { answerOf, desk, expectTenants, oracleOf, SHARED, tenant, tenantsOf, TICKETS } from './desk.js';

const ALL = ['tenant_a', 'tenant_b', 'tenant_c'];
const [A, B, C] = ALL;

test('a migration that fails half way stops only those that do not fit, and one that fits costs nothing', async () => {
  const { project, writesOf } = await counted({
    schema: SHARED + ALL.map((name) => tenant(name)).join(''),
    mappings: { tickets: TICKETS },
  });
  const run = await project.start();
  expect(await writesOf(() => project.sql(`ALTER TABLE ${A}.tickets ADD priority int`))).toEqual(NO_WRITES);

  await project.sql(`ALTER TABLE ${B}.tickets RENAME title TO subject; DELETE FROM ${B}.tickets WHERE id = 2;
    UPDATE ${B}.tickets SET subject = 'while broken' WHERE id = 3; UPDATE ${A}.tickets SET title = 'goes on'`);
  await run.wait(`tenant=${A}`);
  await project.expectIndex(`tickets-${A}`, oracleOf([A]));
  expect(await answerOf(run)).toMatchObject({
    status: 503,
    causes: [expect.stringMatching(/"tenant_b" is broken: .*"tenant_b.tickets" has no column "title"/)],
  });
  expect(await tenantsOf(run)).toMatchObject({ live: 2, broken: 1 });
  await until('the removal', async () => !(await project.get('tickets', `${B}|2`)));
  expect((await project.cli('verify')).code).toBe(1);
  await project.ok(`verify --tenant ${A}`);

  await run.stop();
  await project.sql(`ALTER TABLE ${B}.tickets RENAME subject TO title`);
  expect(await writesOf(() => project.spawn('run').url())).toEqual({ indexed: 1, deleted: 0 });
  await expectTenants(project, ALL);
});

test('the shape of most tenants counts, and its swap waits for the last', async () => {
  const project = await desk(ALL);
  const run = await project.start();
  const [first] = await project.indexes();
  const migrate = (name) =>
    project.sql(`ALTER TABLE ${name}.tickets ALTER id TYPE bigint; INSERT INTO ${name}.tickets VALUES (1e10, 'large')`);
  await migrate(A);
  expect(await answerOf(run)).toMatchObject({ status: 503, causes: [expect.stringContaining(`"${A}" is broken`)] });
  expect(await project.indexes()).toEqual([first]);

  await migrate(B);
  await project.sql(`UPDATE ${C}.tickets SET title = 'goes on'`);
  await run.wait(`tenant=${C}`);
  await project.expectIndex(`tickets-${C}`, oracleOf([C]));
  await until('the warning', () => run.stderr.includes(`the swap waits for the tenant \\"${C}\\"`));

  await migrate(C);
  await run.wait();
  await expectTenants(project, ALL);
  expect(await project.indexes()).not.toContain(first);
});

test('a new mapping waits for the tenants that lack its column, which the old index goes on serving', async () => {
  const project = await desk([A, B]);
  await project.ok('run --setup --once');
  await project.sql(`ALTER TABLE ${A}.tickets ADD priority int DEFAULT 1`);
  project.map('tickets', `${TICKETS.replace('tickets-{tenant}', 'desk-{tenant}')}  priority:\n`);
  const run = project.spawn('run');
  await project.sql(`UPDATE ${B}.tickets SET title = 'goes on'`);
  expect(await answerOf(run)).toMatchObject({
    status: 503,
    causes: [expect.stringMatching(/"tenant_b".*no column "priority"/)],
  });
  await run.wait(`tenant=${A}`);
  await expectTenants(project, [A, B]);

  await project.sql(`ALTER TABLE ${B}.tickets ADD priority int DEFAULT 2`);
  await run.wait();
  expect(Object.values(await project.documents(`desk-${B}`))).toMatchObject(Array(3).fill({ tenant: B, priority: 2 }));
  await expect(project.documents(`tickets-${B}`)).rejects.toThrow('404');
});

test("a tenant whose table a migration has locked holds up no other's changes or waits", async () => {
  const project = await desk([A, B]);
  const run = await project.start();
  const migration = await project.connect();
  await migration.query(`BEGIN; LOCK ${A}.comments`);
  for (let at = 0; at < 10; at++)
    await project.sql(`UPDATE ${A}.tickets SET title = '${at}'`).then(() => run.wait(`tenant=${B}`));
  await project.sql(`UPDATE ${B}.tickets SET title = 'goes on'`);
  await run.wait(`tenant=${B}`);
  await project.expectIndex(`tickets-${B}`, oracleOf([B]));

  await migration.query('COMMIT');
  await run.wait();
  await expectTenants(project, [A, B]);
});

test('two tenants that swap their names, a replaced function and a new partition each get a repair', async () => {
  const more = [A, B].map(
    (name) => `
      CREATE FUNCTION ${name}.mark() RETURNS text IMMUTABLE LANGUAGE sql AS $$ SELECT '!' $$;
      CREATE FUNCTION ${name}.loud(text) RETURNS text IMMUTABLE LANGUAGE sql RETURN $1 || ${name}.mark();
      CREATE TABLE ${name}.logs (id int PRIMARY KEY, line text) PARTITION BY RANGE (id);
      CREATE TABLE ${name}.logs_1 PARTITION OF ${name}.logs FOR VALUES FROM (0) TO (10);
      INSERT INTO ${name}.logs VALUES (1, '${name}');`,
  );
  const project = await desk([A, B], {
    more: more.join(''),
    mapping: 'schemas: tenant_*\ntable: logs\nfields: { line: { sql: loud(line) } }',
  });
  const run = await project.start();
  const linesAfter = async (sql) => {
    await project.sql(sql);
    await run.wait();
    return Object.fromEntries(Object.entries(await project.documents('tickets')).map(([id, { line }]) => [id, line]));
  };
  expect(
    await linesAfter(`CREATE OR REPLACE FUNCTION ${A}.mark() RETURNS text IMMUTABLE LANGUAGE sql AS $$ SELECT '?' $$`),
  ).toEqual({ 'tenant_a|1': 'tenant_a?', 'tenant_b|1': 'tenant_b!' });
  expect(
    await linesAfter(`ALTER SCHEMA ${A} RENAME TO x; ALTER SCHEMA ${B} RENAME TO ${A}; ALTER SCHEMA x RENAME TO ${B}`),
  ).toEqual({ 'tenant_a|1': 'tenant_b!', 'tenant_b|1': 'tenant_a?' });
  expect(
    await linesAfter(
      `CREATE TABLE ${A}.logs_2 PARTITION OF ${A}.logs FOR VALUES FROM (10) TO (20); INSERT INTO ${A}.logs VALUES (11, 'new'); DELETE FROM ${B}.logs`,
    ),
  ).toEqual({ 'tenant_a|1': 'tenant_b!', 'tenant_a|11': 'new!' });
});

test('a tenant whose SQL fails although the catalog shows no cause is broken alone, until that has passed', async () => {
  const more = [A, B].map(
    (name) => `CREATE FUNCTION ${name}.loud(text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT upper($1)';`,
  );
  const mapping = 'schemas: tenant_*\ntable: tickets\nfields: { title: { sql: loud(title) } }';
  const project = await desk([A, B], {
    mapping,
    more: more.join(''),
  });
  const role = `${project.database.name}_reader`;
  await project.ok('setup');
  await project.sql(`CREATE ROLE ${role} LOGIN REPLICATION;
    GRANT ALL ON SCHEMA aftercommit, ${A}, ${B} TO ${role}; GRANT ALL ON ALL TABLES IN SCHEMA aftercommit, ${A}, ${B} TO ${role};
    REVOKE ALL ON FUNCTION ${B}.loud FROM PUBLIC`);
  const run = project.spawn('run', {
    DATABASE_URL: Object.assign(new URL(project.database.url), { username: role }).href,
  });
  expect(await answerOf(run)).toMatchObject({
    status: 503,
    causes: [expect.stringMatching(/"tenant_b" is broken: .*permission denied for function loud/)],
  });
  await run.wait(`tenant=${A}`);
  expect(Object.keys(await project.documents('tickets'))).toHaveLength(3);

  await project.sql(`GRANT ALL ON FUNCTION ${B}.loud TO ${role}`);
  await run.wait();
  expect(await project.get('tickets', `${B}|1`)).toEqual({ tenant: B, title: 'TENANT_B 1' });
});

test('reindex says which tenant its swap waits for, and --force goes without it', async () => {
  const project = await desk([A, B]);
  const run = await project.start();
  await project.sql(`ALTER TABLE ${B}.tickets DROP title`);
  const waiting = project.spawn('reindex');
  await until('the warning', () => waiting.stderr.includes(`the swap waits for the tenant \\"${B}\\"`));
  await project.ok('reindex --force');
  await expectTenants(project, [A]);
  expect(await answerOf(run)).toMatchObject({ status: 503, causes: [expect.stringContaining(`"${B}" is broken`)] });
});
