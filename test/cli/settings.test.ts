import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { loadEnvFile, parseEnvFile } from '../../indexer/cli/env-file.js';
import { SETTINGS } from '../../indexer/cli/settings.js';
import { redisConfig } from '../../indexer/queue/redis-config.js';
import { openProject } from '../support/project.js';

const UNSET = { DATABASE_URL: undefined };
let project, url;

beforeAll(async () => {
  project = await openProject({
    schema: 'CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (7)',
    mappings: { t: 'table: t\nfields: [id]' },
  });
  url = project.database.url;
});

afterAll(() => project.close());

async function expectConnected(args, env) {
  expect(JSON.parse((await project.ok(['preview', 't', ...args], env)).stdout)).toEqual({ id: 7 });
}

test('a missing DATABASE_URL is named', async () => {
  project.write('.env', '');
  expect(await project.cli('status', UNSET)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('DATABASE_URL'),
  });
});

test('a flag wins over its variable, and that over .env', async () => {
  project.write('.env', 'AFTERCOMMIT_MAPPINGS=nowhere');
  await expectConnected(['--database-url', url], { DATABASE_URL: `${url}_gone`, AFTERCOMMIT_MAPPINGS: 'mappings' });
});

test('a secret may come from a file', async () => {
  project.write('.env', 'DATABASE_URL_FILE=secret');
  project.write('secret', `${url}\r\n`);
  await expectConnected([], UNSET);
});

test.each([
  ['a byte-order mark, CRLF and quotes', () => `\uFEFFDATABASE_URL = "${url}" \r\nOTHER=1\r\n`],
  ['UTF-16', () => Buffer.from(`\uFEFFDATABASE_URL=${url}\r\n`, 'utf16le')],
])('.env may be saved with %s', async (_, content) => {
  project.write('.env', content());
  await expectConnected([], UNSET);
});

test.each([
  ['pa$$w#rd=${HOME}', 'pa$$w#rd=${HOME}'],
  [`'a "b" # \\n'`, 'a "b" # \\n'],
  ['" a\\"b " # why', ' a"b '],
  ['  plain  # why', 'plain'],
])('the .env value %s is read as typed', (typed, value) => {
  expect(parseEnvFile('.env', `export PGPASSWORD=${typed}\n`)).toEqual({ PGPASSWORD: value });
});

test('an unclosed quote in .env is refused with its line, and without its value', () => {
  expect(() => parseEnvFile('.env', '# first\nPGPASSWORD="hunter2\n')).toThrow(/^\.env:2: (?!.*hunter2)/);
});

test('a password with unescaped special characters works or is explained, and is never shown', async () => {
  project.write('.env', `DATABASE_URL=${url.replace(/\/\/([^:@]*)[^@]*@/, '//$1:hun#ter/2@%@')}`);
  const { code, stdout, stderr } = await project.cli('preview t', UNSET);
  expect(stdout + stderr).not.toMatch(/hun#|ter\/2/);
  expect(`${code} ${stdout}${stderr}`).toMatch(/^0 .*"id": 7|^2 .*password/s);
});

test("every setting is read from .env, and none of the application's", async () => {
  project.write('.env', 'EMBEDDINGS_BATCH_SIZE=many');
  expect(await project.cli('preview t')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('EMBEDDINGS_BATCH_SIZE'),
  });

  const ours = [
    ...Object.values(SETTINGS).map(({ variable }) => variable),
    'HTTPS_PROXY',
    'no_proxy',
    'AWS_PROFILE',
    'HF_TOKEN',
  ];
  const loaded = (lines, env) => {
    project.write('.env', lines.join('\n'));
    vi.stubGlobal('process', Object.create(process, { env: { value: env } }));
    onTestFinished(() => vi.unstubAllGlobals());
    loadEnvFile(join(project.folder, '.env'));
    return env;
  };
  const lines = [...ours, 'NODE_OPTIONS', 'REDIS_PREFIX'].map((name) => `${name}=x`);
  expect(Object.keys(loaded(lines, {}))).toEqual(ours);
  const real = { HTTPS_PROXY: 'real', DATABASE_URL_FILE: 'real' };
  expect(loaded(['https_proxy=file', 'DATABASE_URL=file'], { ...real })).toEqual(real);
});

test.each([
  ['redis://h?db=3', { db: 3 }],
  ['redis://h/3?db=3&socket_timeout=5&ssl=False', { db: 3, tls: undefined }],
  ['redis://h?username=u&password=p+%26&family=6', { username: 'u', password: 'p+&', family: 6 }],
  ['redis://h?ssl=true', { tls: { servername: 'h' } }],
])('REDIS_URL=%s is read', (text, options) => {
  expect(redisConfig(text, undefined, 'name').options).toMatchObject(options);
});

test.each([
  ['redis://h/1?db=3', 'databases 1 and 3'],
  ['redis://h?db=x', 'a database number'],
  ['redis://h?database=3', '"database"'],
  ['rediss://h?ssl_ca_certs=ca.pem', 'REDIS_CA_FILE'],
])('REDIS_URL=%s is refused', (text, message) => {
  expect(() => redisConfig(text, undefined, 'name')).toThrow(message);
});

test.each(['postgresql+asyncpg', 'postgis', 'jdbc:postgresql'])('DATABASE_URL may begin with %s://', async (scheme) => {
  project.write('.env', '');
  await expectConnected([], { DATABASE_URL: url.replace(/^\w+/, scheme) });
});
