import { expect, test } from 'vitest';
import { shapeOf } from '../../indexer/mapping/plan/shape.js';
import { useDatabase } from './database.js';

const db = useDatabase(`
  CREATE TABLE users (id int PRIMARY KEY, name text);
  CREATE TABLE posts (id int PRIMARY KEY, name text, ids int[], target regclass, kinds regtype[]);
  CREATE TABLE replies (id int PRIMARY KEY, post int, count int);
  CREATE TABLE rates (rate int);
  CREATE TABLE "system_user" (id int PRIMARY KEY, "system_user" text);
  CREATE VIEW recent AS SELECT id FROM users WHERE random() < 1;
  CREATE VIEW totals AS SELECT post, count(*) AS n FROM replies GROUP BY post;
  CREATE VIEW accounts AS TABLE "system_user";
  CREATE FUNCTION stems(text) RETURNS tsvector IMMUTABLE RETURN to_tsvector($1);
  CREATE SCHEMA t1;
  CREATE TABLE t1.users (id int PRIMARY KEY, name text);
  CREATE TABLE t1.tickets (id int PRIMARY KEY, owner int REFERENCES t1.users, agent int);
  INSERT INTO posts VALUES (1, 'one', '{}', 'rates'); INSERT INTO replies VALUES (1, 1, 5);
  INSERT INTO "system_user" VALUES (1, 'root');
  INSERT INTO users VALUES (1, 'public'); INSERT INTO t1.users VALUES (1, 'own'); INSERT INTO t1.tickets VALUES (1, 1, 1)`);

const query = (sql) => `id: id\nquery: ${JSON.stringify(sql)}`;
const field = (sql) => `table: posts\nfields: { x: { sql: ${JSON.stringify(sql)} } }`;
const ticket = (link) => `table: t1.tickets\nfields: { x: { ${link}, pluck: name } }`;
const NO_LINK = /reads "rates".* as no condition that must hold links/;
const SEARCH_DEFAULT = /default_text_search_config.*Name the configuration/;

test.each([
  [field('(SELECT r.count FROM rates r WHERE rate = posts.id)'), /count\(\) as if it were a column/],
  [query('SELECT id, (SELECT (r.id).max FROM replies r WHERE post = p.id) FROM posts p'), /max\(\) as if it were/],
  [query('SELECT id, n FROM posts p, LATERAL (SELECT (p.ids).unnest AS n) u'), /unnest\(\) as if it were/],
  [query('SELECT p.id, sum(rate) FROM posts p, rates GROUP BY p.id'), NO_LINK],
  [query('SELECT id, (SELECT max(rate) FROM rates) FROM posts'), NO_LINK],
  [query('SELECT id, n FROM posts, (SELECT count(*) AS n FROM rates) r WHERE n > 1'), NO_LINK],
  [query('SELECT id, (SELECT rate FROM rates ORDER BY 1 LIMIT 1) FROM posts'), NO_LINK],
  [query('SELECT DISTINCT ON (name) id, name FROM posts ORDER BY name, id'), /DISTINCT ON.*put the id among its keys/],
  [
    query('SELECT DISTINCT ON (name) * FROM (SELECT id, name, count(*) FROM posts GROUP BY id) p ORDER BY name, id'),
    /DISTINCT ON.*put the id among its keys/,
  ],
  [field('to_tsvector(name)'), SEARCH_DEFAULT],
  [field(`name @@ 'cats'`), SEARCH_DEFAULT],
  [field('stems(name)'), SEARCH_DEFAULT],
  ['table: posts\nfields: [target]', /"target" gives the name of a database object.*::oid/],
  ['table: posts\nfields: [kinds]', /name of a database object/],
  [field('target::text'), /name of a database object/],
  [field('to_jsonb(posts)'), /name of a database object/],
  [query('SELECT id, target FROM posts'), /name of a database object/],
  [ticket('table: users, join: { owner: id }'), /"users" means "public.users".* with "t1.users"/],
  [ticket('table: users, on: users.id = above.owner, first: true'), /"users" means "public.users"/],
  ['index: posts-{name}\ntable: posts\nfields: [name]', /m.yaml:1: .*looks like a template/],
  [`aliases: ['posts-{name}']\ntable: posts\nfields: [name]`, /looks like a template/],
])('is refused, with its real cause: %s', async (yaml, message) => {
  await expect(db.plan(yaml)).rejects.toThrow(message);
});

test.each([
  [field('(SELECT r.count FROM replies r WHERE post = posts.id)'), 5],
  [field(`to_tsvector('simple', name)`), "'one':1"],
  [field(`target = 'rates'::regclass AND target::oid > 0`), true],
  [field('(SELECT "system_user" FROM accounts WHERE id = posts.id)'), 'root'],
  [field('(WITH recent AS (SELECT * FROM replies) SELECT count FROM recent WHERE post = posts.id)'), 5],
  [field('(WITH replies AS (SELECT * FROM replies) SELECT count FROM replies WHERE post = posts.id)'), 5],
  [ticket('table: t1.users, join: { owner: id }'), 'own'],
  [ticket('table: public.users, join: { owner: id }'), 'public'],
  [ticket('table: users, join: { agent: id }'), 'public'],
])('is taken: %s', async (yaml, x) => {
  expect(await db.documents(yaml)).toEqual([{ x }]);
});

test('a word that only a newer server reserves is a name', async () => {
  const [{ name }] = await db.session.query(`SELECT quote_ident('system_user') AS name`);
  const yaml = query(`SELECT p.id, ${name}.${name} AS x FROM posts p JOIN ${name} ON ${name}.id = p.id`);
  expect(await db.documents(yaml)).toEqual([{ id: 1, x: 'root' }]);
});

test('a stored plan that lists a view which a WITH hides keeps its shape', async () => {
  const yaml = field('(WITH totals AS (TABLE replies) SELECT post + count FROM totals WHERE post = posts.id)');
  const { views } = await db.plan(field('(SELECT n FROM totals WHERE post = posts.id)'));
  const fresh = await db.plan(yaml);
  expect(fresh.views).toEqual([]);
  expect(shapeOf(await db.plan(yaml, { ...fresh, views }))).toBe(shapeOf({ ...fresh, views }));
});
