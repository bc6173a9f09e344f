import { afterAll, beforeAll, expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { openProject } from '../support/project.js';

const define = (signature, body) =>
  `CREATE OR REPLACE FUNCTION ${signature} IMMUTABLE LANGUAGE sql AS $$ SELECT ${body} $$`;

const SCHEMA = `
  CREATE EXTENSION citext;
  CREATE TYPE place AS (town text, street text, floor int);
  CREATE TYPE unused AS (n int);
  CREATE TEXT SEARCH CONFIGURATION words (COPY = simple);
  ${define('innermost(text) RETURNS text', `$1 || '!'`)};
  ${define('"Middle"(text) RETURNS text', 'INNERMOST($1)')};
  ${define('outermost(text) RETURNS text', '"Middle"($1)')};
  ${define('step(int, int) RETURNS int', '$1 + $2')};
  CREATE AGGREGATE folded(int) (sfunc = step, stype = int, initcond = 0);
  CREATE TEXT SEARCH CONFIGURATION own (COPY = simple);
  CREATE TYPE rank AS ENUM ('high');
  CREATE TYPE mood AS ENUM ('calm');
  ${define('quiet(mood) RETURNS json', `'"quiet"'::json`)};
  ${define('loud(mood) RETURNS json', `'"loud"'::json`)};
  CREATE TABLE people (id int PRIMARY KEY, name varchar(20), homes place[], seen timestamp, code text,
    mood mood DEFAULT 'calm', lang regconfig DEFAULT 'own');
  CREATE TABLE pets (id int PRIMARY KEY, owner int REFERENCES people, name text COLLATE "C");
  INSERT INTO people VALUES (1, 'running', ARRAY[('Ulm', 'High St', 2)::place], '2020-01-02 03:04', 'X');
  INSERT INTO pets VALUES (1, 1, 'a'), (2, 1, 'B')`;

const MAPPING = `
table: people
fields:
  loud: { sql: outermost(name) }
  stems: { sql: "to_tsvector('words', name)" }
  town: { sql: 'to_jsonb(homes[1])' }
  seen:
  mood:
  lang:
  own_stems: { sql: 'to_tsvector(lang, name)' }
  ranks: { sql: 'enum_range(NULL::rank)' }
  is_x: { sql: code = 'x' }
  pets: { table: pets, orderBy: name, pluck: name }
  total: { table: pets, aggregate: folded(id) }`;

let project, run;

beforeAll(async () => {
  project = await openProject({ schema: SCHEMA, mappings: { people: MAPPING } });
  run = await project.start();
});

afterAll(() => project.close());

async function liveAfter(statements) {
  await project.sql(statements);
  await run.wait();
  return (await indexStatus(run, 'people')).live;
}

test.each([
  [define('innermost(text) RETURNS text', `$1 || '?'`), /function innermost/, { loud: 'running?' }],
  [define('step(int, int) RETURNS int', '$1 - $2'), /function/, { total: -3 }],
  ['ALTER TYPE place DROP ATTRIBUTE floor', /type place/, { town: { town: 'Ulm', street: 'High St' } }],
  ['ALTER TYPE place RENAME ATTRIBUTE town TO city', /type place/, { town: { city: 'Ulm', street: 'High St' } }],
  ['ALTER TABLE pets ALTER name TYPE text COLLATE "und-x-icu"', /"name" of "pets"/, { pets: ['a', 'B'] }],
  [
    `SET LOCAL timezone = 'UTC'; ALTER TABLE people ALTER seen TYPE timestamptz`,
    /"seen" of "people"/,
    { seen: '2020-01-02T03:04:00+00:00' },
  ],
  ['ALTER TABLE people ALTER code TYPE citext', /type/, { is_x: true }],
  [
    'ALTER TEXT SEARCH CONFIGURATION words ALTER MAPPING FOR asciiword WITH english_stem',
    /configuration words/,
    { stems: "'run':1" },
  ],
  [
    'ALTER TEXT SEARCH CONFIGURATION own ALTER MAPPING FOR asciiword WITH english_stem',
    /configuration own/,
    { own_stems: "'run':1" },
  ],
  ['ALTER TEXT SEARCH CONFIGURATION own RENAME TO ours', /configuration own/, { lang: 'ours' }],
  [`ALTER TYPE rank ADD VALUE 'low' BEFORE 'high'`, /labels of rank/, { ranks: ['low', 'high'] }],
  ['CREATE CAST (mood AS json) WITH FUNCTION quiet', /cast to json/, { mood: 'quiet' }],
  ['DROP CAST (mood AS json); CREATE CAST (mood AS json) WITH FUNCTION loud', /cast to json/, { mood: 'loud' }],
  [define('loud(mood) RETURNS json', `'"louder"'::json`), /cast to json/, { mood: 'louder' }],
])('a rebuild follows: %s', async (statements, reason, fields) => {
  const before = await project.get('people', 1);
  expect((await liveAfter(statements)).reason).toMatch(reason);
  expect(await project.get('people', 1)).toEqual({ ...before, ...fields });
  expect(before).not.toEqual({ ...before, ...fields });
});

test('none follows what changes no document', async () => {
  const before = (await indexStatus(run, 'people')).live.index;
  const harmless = `
    ${define('innermost(text) RETURNS text', `$1 || '?'`)}; ${define('unrelated() RETURNS int', '1')};
    ALTER TYPE unused ADD ATTRIBUTE m int; CREATE EXTENSION ltree; CREATE TEXT SEARCH CONFIGURATION more (COPY = simple);
    ALTER TABLE people ALTER name TYPE varchar(50); ALTER TABLE people ALTER name TYPE text`;
  expect((await liveAfter(harmless)).index).toBe(before);
});
