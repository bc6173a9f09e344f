import { afterAll, beforeAll, expect, test } from 'vitest';
import { parseEnvFile } from '../../indexer/cli/env-file.js';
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
