import { randomBytes } from 'node:crypto';
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { documentId, keyOfId } from '../../indexer/mapping/plan/document-id.js';
import { indexMapping, indexSettings } from '../../indexer/mapping/plan/index-mapping.js';
import { useDatabase } from './database.js';

/** SQL for a value, its JSON text, and its derived type. */
const VALUES = [
  ['9007199254740993::int8', '9007199254740993', 'long'],
  ['1.10::numeric', '1.10', 'double'],
  [`'NaN'::numeric`, 'null', 'double'],
  [`'-Infinity'::float4`, 'null', 'float'],
  [`1234.5::numeric::money`, '1234.50', 'double'],
  [`E'a"\\n'::text`, '"a\\"\\n"', 'text'],
  [`'ok'::mood`, '"ok"', 'keyword'],
  [`'7'::positive`, '7', 'integer'],
  [`'a'::char(2)`, '"a"', 'keyword'],
  [`'1 year 2 days 03:00:04.5'::interval`, '"P1Y2DT3H4.5S"', 'keyword'],
  [`'0'::interval`, '"PT0S"', 'keyword'],
  [`'2026-01-01 12:00:00.123456+02'::timestamptz`, '"2026-01-01T10:00:00.123456+00:00"', 'date'],
  [`'infinity'::timestamp`, '"9999-12-31"', 'date'],
  [`'0044-03-15 BC'::date`, '"0001-01-01"', 'date'],
  [`decode(repeat('000000', 30), 'hex')`, `"${'AAAA'.repeat(30)}"`, 'binary'],
  [`'10.0.0.1/8'::inet`, '"10.0.0.1"', 'ip'],
  [`E'{"a":\\n1.000000000000000000001}'::json`, '{"a": 1.000000000000000000001}', 'object'],
  [`'"text"'::jsonb`, '"text"', 'object'],
  ['int4range(1, 5)', '{"gte":1,"lt":5}', 'integer_range'],
  [`'empty'::int4range`, 'null', 'integer_range'],
  [`daterange('2026-01-01', NULL)`, '{"gte":"2026-01-01"}', 'date_range'],
  [`'{[1,2),[5,6)}'::int4multirange`, '[{"gte":1,"lt":2},{"gte":5,"lt":6}]', 'integer_range'],
  ['point(13.4, 52.5)', '{"lon":13.4,"lat":52.5}', 'geo_point'],
  [`'{{1.5,NaN},{NULL,2}}'::float8[]`, '[[1.5,null],[null,2]]', 'double'],
  [`'{}'::date[]`, '[]', 'date'],
  [`'{7}'::positive[]`, '[7]', 'integer'],
  ['ARRAY[point(1, 2)]', '[{"lon":1,"lat":2}]', 'geo_point'],
];
const WIDE = Array.from({ length: 1200 }, (_, at) => `c${at}`);

const db = useDatabase(`
  CREATE TYPE mood AS ENUM ('ok');
  CREATE DOMAIN positive AS int CHECK (VALUE > 0);
  CREATE TABLE things AS SELECT 1 AS id, ${VALUES.map(([sql], at) => `${sql} AS v${at}`).join(', ')};
  ALTER TABLE things ADD PRIMARY KEY (id);
  INSERT INTO things (id) VALUES (2);
  CREATE TABLE wide (id int PRIMARY KEY, ${WIDE.map((name) => `${name} int2 DEFAULT 1`).join(', ')});
  INSERT INTO wide (id) VALUES (1);
`);

test.each(VALUES.map((row, at) => [...row, `v${at}`]))('%s becomes %s', async (_, json, type, column) => {
  const yaml = `table: things\nfields: { x: ${column} }`;
  expect(await db.texts(yaml)).toEqual([`{"x":${json}}`, '{"x":null}']);
  expect(indexMapping(await db.plan(yaml), 'elasticsearch').properties.x.type).toBe(type);
});

describe.each(['elasticsearch', 'opensearch'] as const)('%s', (engine) => {
  test.each([
    ['every type', `table: things\nfields: [${VALUES.map((_, at) => `v${at}`)}]`],
    ['1,200 columns', `table: wide\nfields: [${WIDE}]`],
  ])('takes a document of %s under the derived mapping', async (_, yaml) => {
    const index = `${inject('servers')[engine]}/values_${randomBytes(6).toString('hex')}`;
    const put = async (url: string, body: string) =>
      (await fetch(url, { method: 'PUT', body, headers: { 'content-type': 'application/json' } })).json();
    const plan = await db.plan(yaml);
    // This Elasticsearch lacks the module analysis-common.
    const mappings = indexMapping(plan, engine, { patterns: engine === 'opensearch' });
    onTestFinished(async () => void (await fetch(index, { method: 'DELETE' })));
    const created = await put(index, JSON.stringify({ mappings, settings: indexSettings(plan, mappings) }));
    expect(created.error).toBeUndefined();
    expect(await put(`${index}/_doc/1`, (await db.texts(yaml))[0])).toMatchObject({ result: 'created' });
  });
});

test('a mapping with a type replaces the derived one, and one without adds to it', async () => {
  const plan = await db.plan(`table: things
fields:
  a: { column: v5, mapping: { type: keyword } }
  b: { column: id, mapping: { index: false } }`);
  expect(indexMapping(plan, 'elasticsearch').properties).toEqual({
    a: { type: 'keyword' },
    b: { type: 'integer', index: false },
  });
});

test('a root mapping makes a JSON value searchable, as one on the field does', async () => {
  const addition = { properties: { a: { type: 'long' } } };
  const plan = await db.plan(
    JSON.stringify({ table: 'things', fields: ['v16'], mapping: { properties: { v16: addition } } }),
  );
  expect(indexMapping(plan, 'elasticsearch').properties.v16).toEqual({ type: 'object', ...addition });
});

test('composite ids are escaped, and empty or long ones hashed', () => {
  const naming = { id: [{ name: 'a' }, { name: 'b' }] };
  expect(documentId(naming, ['a|b', 'c\\'])).toBe('a\\|b|c\\\\');
  expect(keyOfId(naming, 'a\\|b|c\\\\')).toEqual(['a|b', 'c\\']);
  expect(documentId(naming, ['é'.repeat(256)])).toBe('é'.repeat(256));
  for (const key of ['', 'é'.repeat(257)]) expect(documentId(naming, [key])).toMatch(/^sha256:[0-9a-f]{64}$/);
});
