import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createProject } from '../support/project.js';

const COLUMNS = {
  ref: ['uuid', `'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'`],
  mood: ['mood', `'very glad'`],
  moods: ['mood[]', `'{very glad}'`],
  code: ['char(4)', `'Ab'`],
  opens: ['time', `'09:30'`],
  host: ['inet', `'10.0.0.0/8'`],
  lasts: ['interval', `'1 day 2 hours'`],
  price: ['money', '1.5'],
  bytes: ['bytea', `'\\x01ff'`],
  sizes: ['int4range', `'[1,5)'`],
  spot: ['point', `'(1,2)'`],
  traits: ['hstore', `'colour=>"Dark red"'`],
  address: ['address', `('Long Lane', 7)`],
  addresses: ['address[]', `ARRAY[('Short Lane', 8)::address]`],
  data: ['jsonb', `'{"maker": {"name": "Acme Ltd"}, "weight": 3}'`],
};
const names = Object.keys(COLUMNS);

const SCHEMA = `
  CREATE EXTENSION hstore; CREATE TYPE mood AS ENUM ('very glad'); CREATE TYPE address AS (street text, number int);
  CREATE TABLE things (id bigint PRIMARY KEY, ${names.map((name) => `${name} ${COLUMNS[name][0]}`)});
  CREATE TABLE parts (id int PRIMARY KEY, thing_id bigint REFERENCES things, ref uuid, traits hstore);
  INSERT INTO things VALUES (1, ${names.map((name) => COLUMNS[name][1])}); INSERT INTO things VALUES (2);
  INSERT INTO parts SELECT id, id, ref, traits FROM things`;

const child = (label, variant, columns) => ({
  table: 'parts',
  label,
  columns,
  relationship: { variant, type: 'one_to_many' },
});
const NODES = {
  table: 'things',
  columns: ['id', ...names, 'data->maker'],
  children: [child('parts', 'object', ['ref']), child('refs', 'scalar', ['ref']), child('kinds', 'scalar', ['traits'])],
};

/** As PGSync builds them, apart from its `_meta`. */
const OLD_DOCUMENTS = `
  SELECT id::text, json_build_object('id', id, ${names.map((name) => `'${name}', ${name}`)}, 'data_maker', data->'maker',
    'parts', (SELECT json_agg(json_build_object('ref', ref)) FROM parts WHERE thing_id = t.id),
    'refs', (SELECT json_agg(ref) FROM parts WHERE thing_id = t.id),
    'kinds', (SELECT json_agg(traits) FROM parts WHERE thing_id = t.id)) AS doc
  FROM things t`;

function leaves(value, path = '') {
  if (Array.isArray(value)) return value.flatMap((item) => leaves(item, path));
  if (typeof value !== 'object') return [[path, value]];
  return Object.entries(value).flatMap(([name, inner]) => leaves(inner, path ? `${path}.${name}` : name));
}

/** For each value of a document: by its words, by its exact text, and all but it. */
function queriesFor(document) {
  return leaves(document).flatMap(([path, value]) =>
    typeof value === 'string'
      ? [
          { match: { [path]: value.toUpperCase().split(' ')[0] } },
          { bool: { must_not: { term: { [`${path}.keyword`]: value } } } },
        ]
      : [{ range: { [path]: { gte: value, lte: value } } }],
  );
}

async function hitsOf(project, index, queries) {
  const hits = {};
  for (const query of queries) {
    const reply = await project.search.request('POST', `/${project.alias(index)}/_search`, { query });
    hits[JSON.stringify(query)] = reply.hits.hits.map(({ _id }) => _id).sort();
  }
  return hits;
}

async function mappingOf(project, index) {
  return Object.values(await project.search.request('GET', `/${project.alias(index)}/_mapping`))[0].mappings;
}

const TEMPLATES = [{ exact: { match_mapping_type: 'string', mapping: { type: 'keyword' } } }];

describe.each(['elasticsearch', 'opensearch'])('on %s', (engine) => {
  test("after import pgsync and reindex --replace, documents and hits are those of PGSync's index", async () => {
    const project = await createProject({ schema: SCHEMA, engine });
    const entries = [
      { index: 'things', nodes: NODES },
      { index: 'exact', nodes: NODES, mapping: { dynamic_templates: TEMPLATES } },
    ];
    project.write('schema.json', JSON.stringify(entries));
    const rows = await project.sql(OLD_DOCUMENTS);
    const queries = queriesFor(rows.find(({ id }) => id === '1').doc);
    const before = {};
    for (const { index, mapping } of entries) {
      await project.search.request('PUT', `/${project.alias(index)}`, { mappings: mapping });
      for (const { id, doc } of rows)
        await project.search.request('PUT', `/${project.alias(index)}/_doc/${id}?refresh`, doc);
      before[index] = await hitsOf(project, index, queries);
    }
    expect(Object.values(before.things).filter((ids) => ids.length !== 1)).toEqual([]);

    expect((await project.ok('import pgsync schema.json')).stdout).not.toContain('Not carried over');
    expect((await project.ok('reindex --setup --replace')).stdout).not.toContain('missing');
    for (const { index } of entries) {
      await project.expectIndex(index, OLD_DOCUMENTS);
      expect(await hitsOf(project, index, queries)).toEqual(before[index]);
    }
  });

  test('"type: dynamic" leaves a field, an object or a whole index to the templates', async () => {
    const fields = `
  ref:
  code: { mapping: { type: dynamic } }
  data: { mapping: { type: dynamic } }
  parts: { table: parts, nested: true, mapping: { type: dynamic }, fields: { id: { mapping: { type: short } }, ref: } }`;
    const mappingWith = (more) =>
      `table: things\nfields:${fields}\nmapping: ${JSON.stringify({ ...more, dynamic_templates: TEMPLATES })}`;
    const mappings = { some: mappingWith({}), whole: mappingWith({ type: 'dynamic' }) };
    const project = await createProject({ schema: SCHEMA, engine, mappings });
    await project.ok('run --setup --once');
    const keyword = { type: 'keyword' };
    const templated = {
      code: keyword,
      data: { properties: { maker: { properties: { name: keyword } }, weight: { type: 'double' } } },
      parts: { type: 'nested', properties: { id: { type: 'short' }, ref: keyword } },
    };
    const derived = { ...keyword, ignore_above: 8191 };
    expect((await mappingOf(project, 'some')).properties).toEqual({ ...templated, ref: derived });
    expect((await mappingOf(project, 'whole')).properties).toEqual({ ...templated, ref: keyword });
  });
});

test('reindex first lists what the new index lacks or types otherwise, and without --replace stops there', async () => {
  const project = await createProject({
    schema: `${SCHEMA}; ALTER TABLE things ADD name text, ADD note text`,
    mappings: {
      things: `table: things
fields:
  id:
  ref:
  name:
  data:
  note: { mapping: { type: text, copy_to: name, index: true } }
  code: { mapping: { type: dynamic } }
  parts: { table: parts, fields: [id] }`,
    },
  });
  const text = { type: 'text', fields: { keyword: { type: 'keyword' } } };
  const properties = {
    id: { type: 'long' },
    ref: text,
    name: { ...text, analyzer: 'simple' },
    note: { type: 'text', copy_to: 'name' },
    code: text,
    data: { properties: { weight: { type: 'long' } } },
    parts: { type: 'nested', properties: { id: { type: 'integer' }, label: text } },
    owner: { properties: { name: text } },
  };
  const old = project.alias('v1');
  await project.search.request('PUT', `/${old}`, {
    mappings: { properties, runtime: { 'parts.cost': { type: 'long' } } },
    aliases: { [project.alias('things')]: {} },
  });
  const list = `Fields of ${old} that the new index lacks, or types otherwise:
  code: text -> mapped dynamically
  data: object -> object (enabled: false)
  name: text (analyzer: simple) -> text
  owner: object -> missing
  parts: nested -> object
  parts.label: text -> missing
  parts.cost: long -> missing
  ref: text -> keyword
  ref.keyword: keyword -> missing
`;
  expect(await project.cli('reindex --setup')).toMatchObject({ code: 2, stdout: list });
  expect(await project.indexes()).toEqual([old]);
  expect((await project.ok('reindex --setup --replace')).stdout).toContain(`${list}${project.alias('things')} -> `);
  expect((await project.ok('reindex --replace')).stdout).not.toContain('new index');
});

test('import pgsync fills in variables from the environment and .env, and says so', async () => {
  const project = await createProject({ schema: SCHEMA });
  const nodes = { table: 'things', columns: ['id'] };
  project.write('schema.json', JSON.stringify([{ index: '${STAGE}_things_$REGION', nodes }]));
  project.write('.env', 'STAGE=test\nREGION=eu');
  const { stdout } = await project.ok('import pgsync schema.json', { STAGE: 'live' });
  expect(stdout).toMatch(/value of STAGE.*AFTERCOMMIT_INDEX_PREFIX/);
  expect(readFileSync(join(project.folder, 'mappings/live_things_eu.yaml'), 'utf8')).toContain('table: things');
});
