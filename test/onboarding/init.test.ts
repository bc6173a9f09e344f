import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { initMapping } from '../../indexer/onboarding/init/init-mapping.js';
import { looksSecret } from '../../indexer/mapping/check/looks-secret.js';
import { schemaLine } from '../../indexer/onboarding/schema-line.js';
import { UsageError } from '../../indexer/support/errors.js';
import { folderWith, useDatabase } from '../mapping/database.js';

const db = useDatabase(`
  CREATE TABLE teams (id int PRIMARY KEY, name text, "apiKey" text);
  CREATE TABLE users (id int PRIMARY KEY, password_hash text, team_id int REFERENCES teams, boss int REFERENCES users);
  CREATE TABLE roles (id int PRIMARY KEY, name text);
  CREATE TABLE user_roles (user_id int REFERENCES users, role_id int REFERENCES roles, created_at date);
  CREATE TABLE follows (source_id int REFERENCES users, target_id int REFERENCES users);
  CREATE TABLE phones (user_id int REFERENCES users, number text);
  CREATE TABLE clicks (id serial PRIMARY KEY, user_id int REFERENCES users);
  CREATE TABLE api_tokens (user_id int REFERENCES users, value text);
  CREATE UNLOGGED TABLE drafts (user_id int REFERENCES users, body text);
  INSERT INTO teams VALUES (1, 'Red', 'hidden');
  INSERT INTO users VALUES (1, 'hidden', 1, NULL), (2, 'hidden', NULL, 1);
  INSERT INTO roles VALUES (5, 'admin');
  INSERT INTO user_roles VALUES (1, 5);
  INSERT INTO follows VALUES (1, 2);
  INSERT INTO phones VALUES (1, '555');
  INSERT INTO clicks (user_id) SELECT 1 FROM generate_series(1, 500);
  INSERT INTO api_tokens VALUES (1, 'hidden');

  CREATE TABLE audits (id int PRIMARY KEY, target regclass);
  INSERT INTO audits VALUES (1, 'users');

  CREATE SCHEMA "a-b";
  CREATE TABLE "a-b"."Odd Names" (_id int NOT NULL UNIQUE, "a.b" int, a int, "null" int, "x: #y" int, "<<" int, "007" int);
  INSERT INTO "a-b"."Odd Names" VALUES (1, 2, 3, 4, 5, 6, 7);
  CREATE TABLE shelves (id int PRIMARY KEY, name text) PARTITION BY RANGE (id);
  CREATE TABLE shelves_1 PARTITION OF shelves DEFAULT;
  CREATE TABLE books (id int PRIMARY KEY, shelf_id int REFERENCES shelves) PARTITION BY RANGE (id);
  CREATE TABLE books_1 PARTITION OF books DEFAULT;
  INSERT INTO shelves VALUES (1, 'top');
  INSERT INTO books VALUES (2, 1);
  CREATE VIEW bosses AS SELECT DISTINCT boss FROM users;
  CREATE VIEW shelved AS SELECT name, b.id FROM books b JOIN shelves s ON s.id = shelf_id;

  CREATE TABLE authors (id int PRIMARY KEY, full_name text, passport text, salary int);
  CREATE TABLE articles (id int PRIMARY KEY, author_id int REFERENCES authors, is_draft bool, deleted_at date);
  CREATE TABLE remarks (id int PRIMARY KEY, article_id int REFERENCES articles, body text, deleted_at timestamptz);
  CREATE TABLE reviews (id int PRIMARY KEY, article_id int REFERENCES articles, reviewer name);
  CREATE VIEW headlines AS SELECT id FROM articles;
  ALTER TABLE articles ENABLE ROW LEVEL SECURITY;
  ALTER TABLE reviews ENABLE ROW LEVEL SECURITY;
  CREATE POLICY published ON articles FOR SELECT USING (NOT is_draft);
  INSERT INTO authors VALUES (1, 'Ada', 'X123', 9000);
  INSERT INTO articles VALUES (1, 1, false, NULL), (2, 1, true, NULL), (3, 1, false, '2020-01-01');
  INSERT INTO remarks VALUES (1, 1, 'kept', NULL), (2, 1, 'gone', now());
  INSERT INTO reviews VALUES (1, 1, 'cy');

  CREATE TABLE lone (id int PRIMARY KEY);
  CREATE TABLE plans (id int PRIMARY KEY, name text, "isDeleted" boolean);
  CREATE TABLE accounts (id int PRIMARY KEY, plan_id int REFERENCES plans, hmac_key text, deleted_at timestamp);
  CREATE TABLE profiles (id int PRIMARY KEY, account_id int UNIQUE REFERENCES accounts, bio text);
  ${Array.from({ length: 134 }, (_, n) => `CREATE TABLE records_of_kind_${n} (id int PRIMARY KEY, account_id int REFERENCES accounts, ${Array.from({ length: 12 }, (_, at) => `attribute_${at} int`)});`).join('')}
`);

const init = async (table: string) => readFileSync(await initMapping(db.session, table, folderWith()), 'utf8');

test('the mapping holds columns, parents, link tables and small children, and no secret', async () => {
  expect((await db.documents(await init('users')))[0]).toEqual({
    id: 1,
    team_id: 1,
    boss: null,
    team: { id: 1, name: 'Red' },
    boss_users: null,
    users_by_boss: [{ id: 2 }],
    roles: [{ id: 5, name: 'admin' }],
    follows_by_source: [{ id: 2 }],
    follows_by_target: [],
    phones: [{ user_id: 1 }],
  });
});

test('what is left out is commented, with its reason', async () => {
  const text = await init('users');
  expect(text).toContain('# password_hash: # looks like a secret');
  expect(text).toMatch(/# Large: 500 or more rows.*\n {2}# clicks:/);
  expect(text).toMatch(/# .*unlogged table.*\n {2}# drafts:/);
  expect(text).toMatch(/# .*secrets.*\n {2}# api_tokens:/);
});

test('a large relation works once its comment marks are removed', async () => {
  const text = (await init('users')).replace(/^ {2}# clicks:\n( {2}# .*\n)+/m, (block) => block.replaceAll('# ', ''));
  expect((await db.documents(text))[0].clicks).toHaveLength(500);
});

test('a large, empty schema gives a short file with no to-many relation in use, and names what set-up will alter', async () => {
  const told = [];
  const path = await initMapping(db.session, 'accounts', folderWith(), { tell: (line) => told.push(line) });
  const text = readFileSync(path, 'utf8');
  expect(text.split('\n').length).toBeLessThan(80);
  const { fields } = await db.plan(text);
  expect(fields.map(({ name }) => name)).toEqual(['id', 'plan_id', 'deleted_at', 'plan', 'profiles']);
  expect(text).toMatch(/# Size unknown.*\n {2}# records_of_kind_0:/);
  expect(text).toMatch(/# 130 more related tables/);
  expect(text).toMatch(/set-up will alter the REPLICA IDENTITY.*\n# profiles\n/);
  expect(told).toEqual([expect.stringContaining('set-up will alter'), 'profiles', expect.stringContaining('"where"')]);
  expect(await init('roles')).toContain('set-up will alter the REPLICA IDENTITY');
  expect(await init('a-b.Odd Names')).toMatch(/\n# a-b.Odd Names\n/);
  expect(await init('lone')).toContain('set-up will alter no table');
});

test('rows that are marked as deleted are left out, at the top and among related rows', async () => {
  await db.session.query(`INSERT INTO plans VALUES (1, 'old', true), (2, 'new', NULL);
    INSERT INTO accounts VALUES (1, 1, NULL, NULL), (2, 2, NULL, NULL), (3, 2, NULL, '2020-01-01')`);
  const documents = await db.documents(await init('accounts'));
  expect(documents.map(({ plan }) => plan?.name)).toEqual([undefined, 'new']);
});

test('related rows begin with a key and a name, and row-level security must be answered', async () => {
  const text = await init('articles');
  expect(text).toContain('# Its policy published: (NOT is_draft)');
  expect(text).toContain('# Add those that you search: passport, salary');
  await expect(db.plan(text)).rejects.toThrow(/row-level security.*Replace WHICH_ROWS_MAY_BE_SEARCHED/);
  const answered = text.replace('(WHICH_ROWS_MAY_BE_SEARCHED)', '(NOT is_draft)');
  expect(await db.documents(answered)).toEqual([
    {
      id: 1,
      author_id: 1,
      is_draft: false,
      deleted_at: null,
      author: { id: 1, full_name: 'Ada' },
      remarks: [{ id: 1 }],
    },
  ]);

  expect(text).toMatch(/# "reviews" has row-level security.*\n {2}# reviews:/);
  const withReviews = answered.replace(/^ {2}# reviews:\n( {2}# .*\n)+/m, (block) => block.replace(/^ {2}# /gm, '  '));
  await expect(db.plan(withReviews)).rejects.toThrow(/row-level security/);
  await expect(db.plan(await init('headlines'))).rejects.toThrow(/row-level security/);
});

test("editors are pointed at the schema in the project's own copy of the package, or else in the running one", async () => {
  const running = join(import.meta.dirname, '..', '..', 'mapping.schema.json');
  expect((await init('roles')).split('\n')[0]).toBe(schemaLine(folderWith()));
  expect(decodeURI(schemaLine(folderWith()).replace('file://', ''))).toBe(`# yaml-language-server: $schema=${running}`);
  const project = folderWith();
  mkdirSync(join(project, 'node_modules', 'aftercommit'), { recursive: true });
  writeFileSync(join(project, 'node_modules', 'aftercommit', 'package.json'), '{}');
  expect(schemaLine(join(project, 'search', 'mappings'))).toBe(
    '# yaml-language-server: $schema=../../node_modules/aftercommit/mapping.schema.json',
  );
});

test('awkward names and a unique column for a key work unedited', async () => {
  const folder = join(folderWith(), 'new');
  const path = await initMapping(db.session, 'a-b.Odd Names', folder);
  expect(path).toBe(join(folder, 'a-b_odd_names.yaml'));
  expect(await db.documents(readFileSync(path, 'utf8'))).toEqual([
    { column_id: 1, a_b: 2, a: 3, null: 4, 'x: #y': 5, 'column<<': 6, '007': 7 },
  ]);
});

test('partitions do not show as relations of their own', async () => {
  expect(await db.documents(await init('books'))).toEqual([{ id: 2, shelf_id: 1, shelf: { id: 1, name: 'top' } }]);
  expect(await db.documents(await init('shelves'))).toEqual([{ id: 1, name: 'top', books: [{ id: 2 }] }]);
});

test('a view gets the column that passes on a key as its id', async () => {
  expect(await db.documents(await init('shelved'))).toEqual([{ name: 'top', id: 2 }]);
});

test.each([
  ['Users', /no table "Users". Did you mean "users"/],
  ['bosses', /is a view/],
  ['phones', /no primary key.*ALTER TABLE/],
])('%s is refused, and nothing is written', async (table, message) => {
  const folder = folderWith();
  await expect(initMapping(db.session, table, folder)).rejects.toThrow(message);
  expect(readdirSync(folder)).toEqual([]);
});

test.each([
  ['roles.yaml', 'mine'],
  ['roles.yml', 'mine'],
  ['other.yaml', 'index: roles\ntable: roles\nfields: [id]'],
])('%s is neither overwritten nor given a twin', async (name, content) => {
  const folder = folderWith({ [name]: content });
  await expect(initMapping(db.session, 'roles', folder)).rejects.toThrow(UsageError);
  expect(readdirSync(folder)).toEqual([name]);
  expect(readFileSync(join(folder, name), 'utf8')).toBe(content);
});

test('a column that names a database object is commented out', async () => {
  const yaml = await init('audits');
  expect(yaml).toMatch(/# target: # names a database object/);
  expect(await db.documents(yaml)).toEqual([{ id: 1 }]);
});

test('secrets are told from words that only resemble them', () => {
  const secrets = [
    'passwordHash',
    'encrypted_password',
    'API_KEY',
    'refreshtoken',
    'otp_secret',
    'ssn',
    'salt',
    'hmac_key',
    'webhookKey',
  ];
  const others = [
    'passenger',
    'shipping',
    'secretary',
    'hashtag',
    'keyword',
    'author',
    'compass',
    'public_key',
    'monkey',
  ];
  expect([...secrets, ...others].filter(looksSecret)).toEqual(secrets);
});
