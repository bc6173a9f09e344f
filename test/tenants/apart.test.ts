import { describe, expect, test } from 'vitest';
import { createProject, until } from '../support/project.js';
import { answerOf, BY_SQL, desk, expectTenants, ident, oracleOf, SHARED, tenant, tenantsOf, TICKETS } from './desk.js';

const [A, B] = ['tenant_a', 'tenant_b'];

test('a tenant that loses a table never reads the one in "public"', async () => {
  const project = await desk([A, B], { mapping: BY_SQL });
  const run = await project.start();
  await project.sql(
    `ALTER TABLE ${A}.comments RENAME TO notes; UPDATE ${A}.tickets SET title = 'x'; DELETE FROM ${A}.tickets WHERE id = 3`,
  );
  expect(await answerOf(run)).toMatchObject({ status: 503, error: expect.stringContaining('has no table "comments"') });
  await until('the removal', async () => !(await project.get('tickets', `${A}|3`)));
  expect(await project.get('tickets', `${A}|1`)).toMatchObject({ comments: [`in ${A}`] });

  await project.sql(`ALTER TABLE ${A}.notes RENAME TO comments`);
  await run.wait();
  await expectTenants(project, [A, B]);
});

test('a view that points at another tenant or at "public" keeps its own tenant out', async () => {
  const view = (own, from) => `CREATE VIEW ${own}.open AS SELECT id, title FROM ${from}.tickets WHERE state = 'open';`;
  const project = await desk([A, B, 'tenant_c', 'tenant_d'], {
    mapping: 'schemas: tenant_*\ntable: open\nid: id',
    more: view(A, A) + view(B, A) + view('tenant_c', 'public') + view('tenant_d', 'tenant_d'),
  });
  const run = await project.start();
  await project.sql(`UPDATE tenant_d.tickets SET state = 'closed' WHERE id > 1; DELETE FROM ${A}.tickets WHERE id < 3`);
  await run.wait();
  expect(await project.documents('tickets')).toEqual({
    'tenant_a|3': { tenant: A, id: 3, title: 'tenant_a 3' },
    'tenant_d|1': { tenant: 'tenant_d', id: 1, title: 'tenant_d 1' },
  });
  expect((await tenantsOf(run)).trouble).toMatchObject([
    { name: B, state: 'pending', problem: expect.stringContaining('"tenant_a.tickets", which is one tenant\'s') },
    { name: 'tenant_c', state: 'pending', problem: expect.stringContaining('"public.tickets" although') },
  ]);
});

test.each(['elasticsearch', 'opensearch'])('schema names are text, on %s', async (engine) => {
  const aliases = {
    tickets: 'tickets',
    t: 't',
    'Acme Inc.': 'Acme~20Inc.',
    'a"; DROP TABLE plans; --': 'a~22~3b~20DROP~20TABLE~20plans~3b~20--',
    "o'|\\1,$&*": 'o~27~7c~5c1~2c~24~26~2a',
    '{tenant}': '~7btenant~7d',
    _größe: '~5fgröße',
  };
  const names = Object.keys(aliases);
  const mapping = `${BY_SQL.replace('tenant_*', "'*'").replace("['tickets-{tenant}']", "{ 'tickets-{tenant}': { routing: '{tenant}' } }")}
routing: tenant
settings: { number_of_shards: 3 }`;
  const project = await desk(names, { mapping, engine });
  const run = await project.start();
  for (const name of names)
    await project.sql(
      `UPDATE ${ident(name)}.comments SET body = 'new'; DELETE FROM ${ident(name)}.tickets WHERE id = 2`,
    );
  await run.wait();
  await project.expectIndex('tickets', oracleOf(names));
  for (const name of names) await project.expectIndex(`tickets-${aliases[name]}`, oracleOf([name]));
  await project.ok('verify');

  await project.sql(`DROP SCHEMA ${names.slice(2).map(ident).join()} CASCADE`);
  await run.wait();
  await project.expectIndex('tickets', oracleOf(names.slice(0, 2)));
});

test('an alias finds its tenant alone, and all of it, during a rebuild and its swap', async () => {
  const project = await desk([A, B]);
  await project.start();
  let isOver = false;
  const rebuilt = project.ok('reindex --rate 5').finally(() => (isOver = true));
  while (!isOver) {
    const { hits } = await project.search.request('GET', `/${project.alias(`tickets-${A}`)}/_search`);
    expect(hits.hits.map(({ _id }) => _id).sort()).toEqual([1, 2, 3].map((id) => `${A}|${id}`));
  }
  await rebuilt;
  await expectTenants(project, [A, B]);
  expect(await project.indexes()).toHaveLength(1);
});

test("an alias whose name another index has is that tenant's trouble alone", async () => {
  const project = await desk([A]);
  const run = await project.start();
  await project.search.request('PUT', `/${project.alias('other')}`, {
    aliases: { [project.alias(`tickets-${B}`)]: {} },
  });
  await project.sql(tenant(B));
  expect(await answerOf(run, `tenant=${B}`)).toMatchObject({ status: 503, error: expect.stringContaining('is taken') });
  expect(await project.documents(`tickets-${B}`)).toEqual({});
  await run.wait(`tenant=${A}`);

  await project.search.request('DELETE', `/${project.alias('other')}`);
  await until('its alias', async () => (await answerOf(run)).status === 200);
  await expectTenants(project, [A, B]);
});

describe('doctor refuses', () => {
  const FUNCTION = `CREATE FUNCTION said(int) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT min(body) FROM comments WHERE ticket_id = $1';`;
  const cases = [
    [
      "one tenant's table",
      `${TICKETS}  other: { sql: '(SELECT min(body) FROM tenant_a.comments WHERE ticket_id = tickets.id)' }`,
      'which is one tenant',
    ],
    [
      'a function that reads a table of the tenants',
      `${TICKETS}  said: { sql: said(id) }\nglobal: [public.comments]`,
      'a function reads "comments"',
    ],
    ['a shared root', 'schemas: tenant_*\ntable: public.plans\nfields: [name]', 'is shared by all tenants'],
    ['a root that no tenant has', 'schemas: tenant_*\ntable: tickts\nfields: [title]', 'has no table "tickts"'],
    ['an id without the tenant', `${TICKETS}id: { template: 't_{id}' }`, 'holds {tenant} once'],
    ['an id that two tenants could share', `${TICKETS}id: { template: '{tenant}{id}' }`, 'two keys one id'],
    ['a field of that name', `${TICKETS}  tenant: title`, 'holds the schema'],
  ];
  test('each mapping that could mix tenants up, with its cause', async () => {
    const mappings = Object.fromEntries(
      cases.map(([, mapping], at) => [`m${at}`, mapping.replace(/^aliases.*\n/m, '')]),
    );
    const project = await createProject({
      schema: SHARED + tenant(B) + FUNCTION + tenant(A) + `DROP TABLE ${A}.tickets CASCADE`,
      mappings,
    });
    const { problems } = JSON.parse((await project.cli('doctor --json')).stdout);
    for (const [at, [what, , cause]] of cases.entries())
      expect(
        problems.find((problem) => problem.includes(`m${at}.yaml`) || problem.includes(cause)),
        what,
      ).toContain(cause);
  });
});

test("a tenant's function calls that tenant's, or is refused with the fix", async () => {
  const functions = (name, body, path = '') => `
    CREATE FUNCTION ${name}.mark() RETURNS text IMMUTABLE LANGUAGE sql AS $$ SELECT ' of ${name}' $$;
    CREATE FUNCTION ${name}.marked(text) RETURNS text IMMUTABLE LANGUAGE sql ${path} AS $$ SELECT $1 || ${body} $$;
    CREATE FUNCTION ${name}.twice(text) RETURNS text IMMUTABLE LANGUAGE sql AS $$ SELECT ${name}.marked(${name}.marked($1)) $$;`;
  const withPath = (name) => functions(name, 'mark()', `SET search_path = ${name}, public`);
  const project = await desk([A, B, 'tenant_c'], {
    mapping: 'schemas: tenant_*\ntable: comments\nfields: { one: { sql: marked(body) }, two: { sql: twice(body) } }',
    more: functions('public', 'mark()') + withPath(A) + withPath(B) + functions('tenant_c', 'mark()'),
  });
  const run = await project.start();
  const documentOf = (name) => ({
    tenant: name,
    one: `in ${name} of ${name}`,
    two: `in ${name} of ${name} of ${name}`,
  });
  expect(Object.values(await project.documents('tickets'))).toEqual(expect.arrayContaining([A, B].map(documentOf)));
  expect(await project.get('tickets', 'tenant_c|1')).toBeUndefined();

  await project.sql(/ALTER FUNCTION.*/.exec((await tenantsOf(run)).trouble[0].problem)[0]);
  await run.wait();
  expect(await project.get('tickets', 'tenant_c|1')).toEqual(documentOf('tenant_c'));
});

test("a shared table that gets a tenant's table as its child stops the index", async () => {
  const project = await desk([A, B]);
  const run = await project.start();
  await project.sql(`CREATE TABLE ${A}.own_plans (PRIMARY KEY (id)) INHERITS (public.plans)`);
  expect(await answerOf(run)).toMatchObject({
    status: 503,
    error: expect.stringContaining(`holds the rows of "${A}.own_plans"`),
  });
});
