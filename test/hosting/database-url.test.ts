import { readFileSync } from 'node:fs';
import { rootCertificates } from 'node:tls';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { postgresConfig } from '../../indexer/postgres/connection-config.js';
import { startPostgres } from '../../scripts/servers/index.js';
import { createProject } from '../support/project.js';
import { expectRefusal } from './refusals.js';

const ITEMS = {
  schema: `CREATE TABLE items (id int PRIMARY KEY, name text); INSERT INTO items VALUES (1, 'public');
           CREATE SCHEMA "Tenant"; CREATE TABLE "Tenant".items (id int PRIMARY KEY, name text);
           INSERT INTO "Tenant".items VALUES (1, 'tenant')`,
  mappings: { items: 'table: items\nfields: [name]' },
};

test.each([
  ['postgres://u:p@DB.example/x', {}, ['db.example:5432']],
  ['postgres://u:p@a:1,B,[::1]:3/x', {}, ['a:1', 'b:5432', '[::1]:3']],
  ['postgres://u:p,w@/?d@a:1,b:2/x?target_session_attrs=read-write', {}, ['a:1', 'b:2']],
  ['postgres:///x?host=a,b&port=7', {}, ['a:7', 'b:7']],
  ['postgres:///x', { PGHOST: 'a,b', PGPORT: '1,2' }, ['a:1', 'b:2']],
  ['postgres://%2FRun%2Fpg/x', {}, ['/Run/pg:5432']],
  ['postgres://', {}, ['localhost:5432']],
])('%s with %o has the addresses %j', (url, env, addresses) => {
  expect(postgresConfig(url, env).addresses).toEqual(addresses);
});

test.each([
  ['sslmod=require', /"sslmod".*Did you mean "sslmode"/],
  ['SSLMode=require', /"SSLMode".*Did you mean "sslmode"/],
  ['colour=blue', /"colour".*Remove it/],
  ['constructor=x', /"constructor"/],
  ['service=shop', /"service"/],
  ['ssl=maybe', /ssl "maybe"/],
  ['ssl=true&sslmode=disable', /ssl=true.*sslmode is disable/],
  ['sslrootcert=system&sslmode=disable', /sslrootcert=system.*sslmode is disable/],
  ['channel_binding=yes', /channel_binding "yes"/],
  ['gssencmode=require', /gssencmode "require"/],
  ['target_session_attrs=standby', /target_session_attrs "standby".*primary/],
  ['schema=a&currentSchema=b', /only one of schema/],
  ['host=a,b,c&port=1,2', /2 ports for 3 hosts/],
  ['port=http', /port must be a number/],
])('?%s is refused by name', (query, message) => {
  expect(() => postgresConfig(`postgres://u@h/x?${query}`, {})).toThrow(message);
});

test.each(['schema=Tenant', 'currentSchema=%22Tenant%22,public', 'search_path="Tenant"'])(
  "?%s decides which table is meant, beside the parameters of an ORM's pool",
  async (query) => {
    const project = await createProject(ITEMS);
    const pool = 'connection_limit=5&pool_timeout=2&pool=5&max=10&pool_max_conns=4&application_name=shop';
    await project.ok('run --setup --once', { DATABASE_URL: `${project.database.url}?${query}&${pool}` });
    expect(await project.documents('items')).toEqual({ 1: { name: 'tenant' } });
  },
);

test.each(['ssl=true', 'ssl=1', 'ssl=true&sslmode=prefer', 'channel_binding=require', 'sslaccept=strict'])(
  '?%s never falls back to plain text',
  async (query) => {
    const project = await createProject(ITEMS);
    const env = { DATABASE_URL: `${project.database.url}?${query}&password=not-to-be-seen` };
    await expectRefusal(project, env, /does not support SSL/, 'not-to-be-seen');
  },
);

describe('on a server with a private CA', () => {
  let server;
  beforeAll(async () => void (server = await startPostgres({ tls: true, settings: { fsync: 'off' } })));
  afterAll(() => server.stop());

  const open = () => createProject({ ...ITEMS, postgres: server.url });

  const withQuery = (project, search) => ({
    DATABASE_URL: Object.assign(new URL(project.database.url), { search }).href,
  });

  test('what asks for a checked certificate is refused without that CA', async () => {
    const project = await open();
    const system = ['require', 'prefer', 'verify-ca'].map((mode) => `sslmode=${mode}&sslrootcert=system`);
    for (const query of ['ssl=true', 'ssl=1&sslmode=prefer', ...system]) {
      const { code, stderr } = await project.cli('setup --print', withQuery(project, query));
      expect([query, code, stderr]).toEqual([query, 2, expect.stringMatching(/certificate.*sslrootcert=FILE/)]);
    }
    for (const query of ['sslmode=require', 'ssl=no-verify', `ssl=true&sslrootcert=${server.caFile}`])
      await project.ok('setup --print', withQuery(project, query));
  });

  test("Prisma's sslcert is the CA, also from its own folder, and asyncpg's ssl is a mode", async () => {
    const project = await open();
    project.write('prisma/ca.pem', readFileSync(server.caFile));
    project.write('prisma/other.pem', rootCertificates[0]);
    for (const query of [
      'sslcert=ca.pem&sslaccept=strict',
      `sslmode=require&sslcert=${server.caFile}`,
      'sslmode=require&sslcert=other.pem&sslaccept=accept_invalid_certs',
      `ssl=verify-full&sslrootcert=${server.caFile}`,
    ])
      await project.ok('setup --print', withQuery(project, query));
    for (const [query, cause] of [
      ['sslcert=other.pem&sslaccept=strict', 'certificate'],
      ['ssl=verify-full', 'certificate'],
      ['sslidentity=ca.pem', 'Cannot open the sslidentity file'],
    ]) {
      const exit = await project.cli('setup --print', withQuery(project, query));
      expect(exit).toMatchObject({ code: 2, stderr: expect.stringContaining(cause) });
    }
  });

  test('channel_binding=require works with SCRAM over TLS, for replication too', async () => {
    const project = await open();
    const run = await project.start('run --setup', { DATABASE_URL: `${project.database.url}&channel_binding=require` });
    await project.sql(`INSERT INTO items VALUES (2, 'bound')`);
    await run.wait();
    expect(await project.get('items', 2)).toEqual({ name: 'bound' });
  });

  test.each(['trust', 'password'])(
    'channel_binding=require refuses a server that authenticates by %s',
    async (method) => {
      const project = await open();
      await server.allow(`hostssl ${project.database.name} all 127.0.0.1/32 ${method}`);
      const env = { DATABASE_URL: `${project.database.url}&channel_binding=require` };
      await expectRefusal(project, env, /channel_binding=require.*scram-sha-256/, server.password);
    },
  );
});
