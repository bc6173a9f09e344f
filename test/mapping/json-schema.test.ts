import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import { expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { FIELD_KEYS, TOP_KEYS } from '../../indexer/mapping/read/keys.js';
import { parseDefinition } from '../../indexer/mapping/read/parse-definition.js';

const root = join(import.meta.dirname, '../..');
const read = (path) => readFileSync(join(root, path), 'utf8');
const schema = JSON.parse(read('mapping.schema.json'));
const isValid = new Ajv({ strictTypes: false }).compile(schema);

function problemOf(mapping) {
  try {
    parseDefinition('things.yaml', typeof mapping === 'string' ? mapping : stringify(mapping));
  } catch (error) {
    return error.message;
  }
}

test('each key has a description, and a row in the manual', () => {
  const keys = [];
  JSON.stringify(schema, (name, value) => {
    if (name === 'properties') keys.push(...Object.entries(value).filter(([, key]) => key.examples));
    return value;
  });
  expect(keys.map(([name]) => name)).toEqual(expect.arrayContaining(['template', 'pluck', 'filter', 'global']));
  expect(keys.filter(([, key]) => !key.description?.endsWith('.'))).toEqual([]);
  const manual = read('docs/mappings.md');
  expect(Object.keys({ ...TOP_KEYS, ...FIELD_KEYS }).filter((key) => !manual.includes(key))).toEqual([]);
});

test('every mapping in the manual and the examples is valid', () => {
  const pages = [
    'README.md',
    ...readdirSync(join(root, 'docs'))
      .filter((name) => name.endsWith('.md'))
      .map((page) => `docs/${page}`),
  ];
  const texts = [
    ...pages
      .filter((page) => page.endsWith('.md'))
      .flatMap((page) => [...read(page).matchAll(/```yaml\n(.*?)```/gs)].map(([, text]) => text))
      .filter((text) => /^(table|query):/m.test(text)),
    read('test/released/fixtures/2/every-key/every-key.yaml'),
  ];
  expect(texts.length).toBeGreaterThan(10);
  expect(texts.filter((text) => !isValid(parse(text)))).toEqual([]);
});

test('the schema and the parser agree on the form of every key, and on every pair of keys', () => {
  const values = [null, '', 'name', 3, 0, true, 'No', ['a'], ['a', 'a'], [['a']], { a: 'b' }, { template: 'x{id}' }];
  const places = [
    [TOP_KEYS, (entries) => ({ table: 't', fields: ['a'], ...entries })],
    [FIELD_KEYS, (entries) => ({ table: 't', fields: { a: entries } })],
    [FIELD_KEYS, (entries) => ({ table: 't', fields: { a: { table: 'u', fields: ['b'], ...entries } } })],
  ];
  const mappings = places.flatMap(([keys, place]) => {
    const examples = Object.entries(keys).map(([name, key]) => ({ [name]: parse(key.example) }));
    return [
      ...[...Object.keys(keys), 'unknown'].flatMap((name) => values.map((value) => place({ [name]: value }))),
      ...examples.flatMap((one) => examples.map((other) => place({ ...one, ...other }))),
    ];
  });
  const aboutForm = /must be|unknown key|Remove one|where a name belongs/;
  const disagreements = mappings.filter((mapping) => {
    const problem = problemOf(mapping);
    return isValid(mapping) ? aboutForm.test(problem ?? '') : problem === undefined;
  });
  expect(disagreements).toEqual([]);
  expect(mappings.filter((mapping) => isValid(mapping)).length).toBeGreaterThan(300);
  expect(mappings.filter((mapping) => !isValid(mapping)).length).toBeGreaterThan(300);
});

test.each([
  ['{ table: u, through: [a], pluck: b }', /"through: product_tags"\. It takes one link table/],
  ['{ table: u, pluck: { sql: a } }', /"pluck: name"\. It takes one column\. For several, use "fields"/],
  ['{ table: u, pluck: a, orderBy: [a, b] }', /such as "orderBy: 'stars desc, id'"/],
  ['{ table: u, pluck: a, join: a = b }', /For any other condition, use "on"/],
  ['{ table: u, pluck: a, required: true }', /unknown key "required"\. Choose from: table, query, .*aggregate/],
])('%s gets advice that can be followed, and no far-off guess', (field, advice) => {
  expect(problemOf(`table: t\nfields:\n  a: ${field}`)).toMatch(advice);
});
