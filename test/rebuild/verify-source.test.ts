import { expect, onTestFinished, test } from 'vitest';
import { createProject } from '../support/project.js';

const SCHEMA = `
  CREATE TABLE items (id int PRIMARY KEY, tags text[], v float8[], exact numeric, big int8);
  INSERT INTO items VALUES (1, '{b,a,b}', '{0.1,0.123456789012,17.3}', 1.00000000000000000000123, 9000000000000000001),
    (2, NULL, NULL, NULL, NULL);
  INSERT INTO items (id, v) SELECT n, ARRAY[sin(n), 1000 * cos(n), 1e-9 / n] FROM generate_series(3, 50) n`;
const MAPPING = 'table: items\nfields: [tags]';

async function isElasticsearch(project) {
  return (await fetch(`${project.search.url}/_cat/health`)).headers.has('x-elastic-product');
}

async function putForTest(project, path, body) {
  await project.search.request('PUT', path, body);
  onTestFinished(async () => {
    // A pipeline cannot go while an index uses it.
    await project.search.dropIndexes(project.prefix);
    await project.search.request('DELETE', path);
  });
}

test('verify goes by what a template has given the index, and says why it compares only ids', async () => {
  const project = await createProject({ schema: SCHEMA });
  const pipeline = `${project.prefix}pipeline`;
  await putForTest(project, `/_ingest/pipeline/${pipeline}`, { processors: [] });
  const templates = {
    piped: [{ settings: { default_pipeline: pipeline } }, `the pipeline "${pipeline}" may change documents`],
    filtered: [{ mappings: { _source: { excludes: ['tags'] } } }, '_source is filtered'],
    plain: [{ settings: { default_pipeline: '_none' } }, undefined],
    ...((await isElasticsearch(project)) && {
      synthetic: [{ settings: { 'index.mapping.source.mode': 'synthetic' } }, '_source is synthetic'],
    }),
  };
  for (const [index, [template]] of Object.entries(templates)) {
    const alias = project.alias(index);
    await putForTest(project, `/_index_template/${alias}`, { index_patterns: [`${alias}-*`], template });
    project.map(index, MAPPING);
  }
  await project.ok('run --setup --once');

  const { indexes } = JSON.parse((await project.ok('verify --json')).stdout);
  const reasons = Object.entries(templates).map(([index, [, reason]]) => [index, reason]);
  expect(indexes.map(({ index, idsOnlyBecause }) => [index, idsOnlyBecause]).sort()).toEqual(reasons.sort());

  await project.search.request('DELETE', `/${project.alias('filtered')}/_doc/2`);
  expect((await project.cli('verify filtered')).stdout).toMatch(/\(ids only\), 1 missing.*\n.*_source is filtered/);
});

test('verify compares vectors as the server keeps them', async ({ skip }) => {
  const fields = '{ exact: , big: , v: { mapping: { type: dense_vector, dims: 3 } } }';
  const project = await createProject({ schema: SCHEMA, mappings: { items: `table: items\nfields: ${fields}` } });
  skip(!(await isElasticsearch(project)), 'OpenSearch has no vector type without its plugin');
  await project.ok('run --setup --once');
  expect((await project.ok('verify')).stdout).toContain('50 documents, 0 missing, 0 stale');

  const changes = { 2: { v: [1, 2, 3] }, 3: { v: null }, 4: { v: [Math.sin(4) + 1e-5, 1000 * Math.cos(4), 1e-9 / 4] } };
  for (const [id, change] of Object.entries(changes)) {
    await project.search.request('PUT', `/${project.alias('items')}/_doc/${id}`, { exact: null, big: null, ...change });
  }
  const { indexes } = JSON.parse((await project.ok('verify --repair --json')).stdout);
  expect(indexes).toMatchObject([{ stale: 3, repaired: true }]);
  expect(indexes[0].idsOnlyBecause).toBeUndefined();
});
