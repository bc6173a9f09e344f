import { expect, test } from 'vitest';
import { createProject } from '../support/project.js';

const define = (signature, language, body) =>
  `CREATE OR REPLACE FUNCTION ${signature} IMMUTABLE LANGUAGE ${language} AS $$ ${body} $$;`;

// PostgreSQL computes an immutable call with constant arguments as it plans, and keeps the plan.
const SCHEMA = `
  CREATE TABLE rates (id int PRIMARY KEY, rate int);
  INSERT INTO rates VALUES (1, 2);
  CREATE TEXT SEARCH CONFIGURATION words (COPY = simple);
  ${define('rate() RETURNS int', 'plpgsql', 'BEGIN RETURN (SELECT rate FROM rates); END')}
  ${define('gross(int) RETURNS int', 'plpgsql', 'BEGIN RETURN $1 * rate(); END')}
  ${define('sign() RETURNS text', 'plpgsql', `BEGIN RETURN '!'; END`)}
  ${define('ending() RETURNS text', 'plpgsql', 'BEGIN RETURN sign(); END')}
  ${define('ended(text) RETURNS text', 'plpgsql', 'BEGIN RETURN $1 || ending(); END')}
  CREATE TABLE plants (id int PRIMARY KEY, name text, price int);
  INSERT INTO plants VALUES (1, 'running', 10);
  CREATE SCHEMA tenant_a;
  CREATE TABLE tenant_a.seeds (id int PRIMARY KEY, name text);
  INSERT INTO tenant_a.seeds VALUES (1, 'running')`;

/** So that one connection builds all. */
const env = { AFTERCOMMIT_CONCURRENCY: '1' };

const field = (sql) => `fields: { value: { sql: "${sql}" } }`;

/** One project each: an index that drops a connection's plans would drop the others' too. */
const CASES = [
  [
    'a global table that a function reads',
    `table: plants\nglobal: [rates]\n${field('price * rate()')}`,
    'UPDATE rates SET rate = rate + 1',
    [20, 30],
  ],
  [
    'the same under another function',
    `table: plants\nglobal: [rates]\n${field('gross(price)')}`,
    'UPDATE rates SET rate = rate + 1',
    [20, 30],
  ],
  [
    'a function that is replaced under two others',
    `table: plants\n${field('ended(name)')}`,
    define('sign() RETURNS text', 'plpgsql', `BEGIN RETURN '?'; END`),
    ['running!', 'running?'],
  ],
  [
    "a text search configuration in a tenant's constant",
    `schemas: tenant_*\ntable: seeds\n${field("to_tsquery('words', 'running')::text || id")}`,
    'ALTER TEXT SEARCH CONFIGURATION words ALTER MAPPING FOR asciiword WITH english_stem',
    ["'running'1", "'run'1"],
  ],
];

test.each(CASES)('no connection keeps the old value of %s', async (_, mapping, change, [before, after]) => {
  const project = await createProject({ schema: SCHEMA, mappings: { things: mapping }, env });
  const run = await project.start();
  const value = async () => Object.values(await project.documents('things'))[0].value;
  expect(await value()).toBe(before);
  await project.sql(change);
  await run.wait();
  expect(await value()).toBe(after);
  await project.ok('verify');
});

test("a function's body is planned in the zone of the index that calls it", async () => {
  const body = `BEGIN RETURN $1 + extract(epoch FROM timestamptz '1970-01-02'); END`;
  const inZone = (zone) => `table: plants\ntimeZone: ${zone}\n${field('after_a_day(price)')}`;
  const project = await createProject({
    schema: `${SCHEMA}; ${define('after_a_day(int) RETURNS int', 'plpgsql', body)}`,
    mappings: { berlin: inZone('Europe/Berlin'), tokyo: inZone('Asia/Tokyo') },
    env,
  });
  const run = await project.start();
  await project.sql('UPDATE plants SET price = 0');
  await run.wait();
  expect(await project.get('berlin', 1)).toEqual({ value: 23 * 3600 });
  expect(await project.get('tokyo', 1)).toEqual({ value: 15 * 3600 });
});
