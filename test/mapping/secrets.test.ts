import { expect, test } from 'vitest';
import { compileFully } from '../../indexer/mapping/check/compile.js';
import { parseDefinition } from '../../indexer/mapping/read/parse-definition.js';
import { useDatabase } from './database.js';

const db = useDatabase(`
  CREATE TABLE users (id int PRIMARY KEY, gone int, name text, password_hash text, "apiKey" text, is_secret bool);
  ALTER TABLE users DROP gone;
  CREATE TABLE posts (id int PRIMARY KEY, author int REFERENCES users);
  INSERT INTO users VALUES (1, 'Ada', 'hidden', 'hidden', false);
  INSERT INTO posts VALUES (1, 1);
  CREATE VIEW everyone AS SELECT * FROM users;
  CREATE VIEW renamed AS SELECT id, name, password_hash AS ph, password_hash IS NOT NULL AS can_enter FROM users;
  CREATE VIEW packed AS SELECT id, name, to_jsonb(u) AS profile FROM users u;
  CREATE FUNCTION label(u users) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT upper(u.name)';
  CREATE FUNCTION dump(users) RETURNS jsonb IMMUTABLE LANGUAGE sql AS 'SELECT to_jsonb($1)';
`);

const ADA = { id: 1, name: 'Ada', is_secret: false };
const query = (sql: string) => `id: id\nquery: ${JSON.stringify(sql)}`;
const field = (sql: string, table = 'users') => `table: ${table}\nfields: { x: { sql: ${JSON.stringify(sql)} } }`;
const ofAuthor = (sql: string) => field(`(SELECT ${sql} FROM users u WHERE u.id = posts.author)`, 'posts');

test.each([
  [query('SELECT * FROM users'), ADA],
  [query('SELECT u.* FROM users u WHERE password_hash IS NOT NULL GROUP BY id'), ADA],
  [query('WITH u AS (SELECT * FROM everyone) SELECT * FROM u JOIN posts USING (id)'), { ...ADA, author: 1 }],
  ['table: everyone\nid: id', ADA],
  ['table: renamed\nid: id', { id: 1, name: 'Ada', can_enter: true }],
])('a secret that the mapping does not name is left out, with a warning: %s', async (yaml, document) => {
  expect(await db.documents(yaml)).toEqual([document]);
  const { warnings } = await compileFully(db.session, parseDefinition('m.yaml', yaml));
  expect(warnings[0]).toMatch(/^m\.yaml:\d: the column .* is left out.*secret.*"fields"/);
  expect(warnings[0]).toContain('"password_hash"');
});

test.each([
  query('SELECT id, u."apiKey" FROM users u'),
  query('SELECT * FROM (SELECT id, password_hash FROM everyone) named'),
  query('SELECT id, PASSWORD_HASH FROM (SELECT * FROM users) all_of_them GROUP BY 1, 2'),
  `${query('SELECT * FROM users')}\nfields: [password_hash]`,
  'table: everyone\nid: id\nmapping: { properties: { apiKey: { type: keyword } } }',
  'table: renamed\nid: id\nfields: [ph]',
  field(`to_jsonb(users) ->> 'password_hash'`),
  field('(SELECT to_jsonb(named) FROM (SELECT password_hash) named)'),
])('a secret that the mapping names is indexed: %s', async (yaml) => {
  expect((await db.texts(yaml))[0]).toContain('hidden');
});

test.each([
  field('to_jsonb(users)'),
  field('users::text'),
  field('ROW(users.*)::text'),
  field('dump(users)'),
  field(`to_jsonb(users) - 'password_hash'`),
  field(`jsonb_build_object('u', users) - 'password_hash' - 'apiKey'`),
  field('ARRAY(SELECT value FROM jsonb_each_text(to_jsonb(users)))'),
  ofAuthor('json_agg(u.* ORDER BY id)'),
  field('(SELECT row_to_json(s) FROM (SELECT * FROM everyone e WHERE e.id = posts.author) s)', 'posts'),
  'table: posts\nfields: { x: { table: users, aggregate: jsonb_agg(users) } }',
  query('SELECT p.id, to_jsonb(u) AS author FROM posts p JOIN users u ON u.id = p.author'),
  'table: packed\nid: id',
  'table: posts\nfields: { x: { table: packed, join: { author: id }, pluck: profile } }',
])('a whole row with a secret is refused: %s', async (yaml) => {
  await expect(db.plan(yaml)).rejects.toThrow(/^m\.yaml:\d: .* holds a whole row.*"apiKey".*to_jsonb\(ROW\) - /);
});

test.each([
  field(`to_jsonb(users) - 'password_hash' - 'apiKey'`),
  field(`row_to_json(users)::jsonb - '{password_hash,apiKey}'::text[]`),
  ofAuthor(`jsonb_agg((to_jsonb(u) #- '{apiKey}') - ARRAY['password_hash'])`),
  field(`to_jsonb(users) ->> 'name'`),
  field('label(users)'),
  ofAuthor('count(u) || max(name)'),
  field('CASE WHEN EXISTS (SELECT * FROM users u WHERE u.id = posts.author) THEN to_jsonb(posts) END', 'posts'),
  'table: packed\nid: id\nfields: [name]',
])('a whole row whose secrets stay behind is accepted: %s', async (yaml) => {
  const [text] = await db.texts(yaml);
  expect(text).toMatch(/ada|author/i);
  expect(text).not.toContain('hidden');
});
