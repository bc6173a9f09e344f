import { expect, test } from 'vitest';
import { useDatabase } from './database.js';

const db = useDatabase(`
  CREATE TYPE mood AS ENUM ('calm');
  CREATE TYPE size AS ENUM ('small');
  CREATE TYPE tone AS ENUM ('low');
  CREATE TYPE term AS (since date);
  CREATE DOMAIN humour AS mood;
  CREATE TABLE labels (id int PRIMARY KEY, label text);
  CREATE TABLE posts (id int PRIMARY KEY, mood mood, moods humour[], size size, tone tone, term term);
  CREATE FUNCTION label(mood) RETURNS json LANGUAGE sql AS 'SELECT to_json(min(label)) FROM labels';
  CREATE FUNCTION label(size) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT min(label) FROM labels';
  CREATE FUNCTION label(tone) RETURNS json LANGUAGE sql AS 'SELECT to_json(upper($1::text))';
  CREATE FUNCTION label(term) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT concat(current_date - $1.since)';
  CREATE CAST (mood AS json) WITH FUNCTION label(mood);
  CREATE CAST (size AS text) WITH FUNCTION label(size);
  CREATE CAST (tone AS json) WITH FUNCTION label(tone);
  CREATE CAST (term AS text) WITH FUNCTION label(term);
  CREATE FUNCTION wrapped(anyelement) RETURNS jsonb IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN to_jsonb($1); END';
  CREATE FUNCTION spelled(size) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT $1::text';
  CREATE VIEW shown AS SELECT id, json_build_array(mood) AS list FROM posts;
  INSERT INTO posts VALUES (1, 'calm', '{calm}', 'small', 'low', ROW('2020-01-01'));
  INSERT INTO labels VALUES (1, 'first')
`);

const field = (sql: string) => `table: posts\nfields: { value: { sql: ${JSON.stringify(sql)} } }`;

test.each([
  'table: posts\nfields: [mood]',
  'table: posts\nfields: [moods]',
  'id: id\nquery: SELECT id, mood FROM posts',
  'id: id\nquery: SELECT id, to_jsonb(p) FROM (SELECT id, mood FROM posts) p',
  'id: id\ntable: shown',
  field('to_jsonb(posts)'),
  field(`jsonb_build_object('mood', ROW(id, mood))`),
  field('(SELECT json_agg(m) FROM unnest(moods) m)'),
  field(`'size ' || size`),
  field('wrapped(mood)'),
  field('spelled(size)'),
])('a cast that reads a table is refused, and followed with "global": %s', async (yaml) => {
  await expect(db.plan(yaml)).rejects.toThrow(
    /uses the cast from (mood to json|size to text)\. That calls label\(\), whose body reads the table "labels".*"global: \[labels\]"/,
  );
  const global = `${yaml}\nglobal: [labels]`;
  expect((await db.texts(global))[0]).toContain('first');
  expect((await db.plan(global)).uses.at(-1)).toMatchObject({ watches: ['id', 'label'], way: { routes: [] } });
});

test('each column of that table is followed, also if the SQL reads it elsewhere', async () => {
  const { uses } = await db.plan(
    'table: posts\nglobal: [labels]\nfields: { mood: , n: { sql: (SELECT count(*) FROM labels) } }',
  );
  expect(uses.at(-1).watches).toEqual(['id', 'label']);
});

test('a cast that reads the clock is refused', () =>
  expect(db.plan('table: posts\nfields: [term]')).rejects.toThrow(
    /^m\.yaml:2: "term" uses the cast from term to text\. .* reads the clock/,
  ));

test.each([
  [`table: posts\nfields: [id]\nwhere: mood = 'calm'`, { id: 1 }],
  ['table: posts\nfields: [size, tone]', { size: 'small', tone: 'LOW' }],
  [field('mood::text'), { value: 'calm' }],
  [field(`json_build_array(id, mood = 'calm', term)`), { value: [1, true, { since: '2020-01-01' }] }],
])('a cast that does not run, or reads only its argument, is accepted: %s', async (yaml, document) => {
  expect(await db.documents(yaml)).toEqual([document]);
});
