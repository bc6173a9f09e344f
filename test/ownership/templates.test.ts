import { expect, inject, onTestFinished, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { startProvider } from '../shaping/provider.js';
import { createProject } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';

const SCHEMA = `CREATE TABLE items (id int PRIMARY KEY, name text); INSERT INTO items VALUES (1, 'one'), (2, 'two')`;
const EMBEDDED =
  'table: items\nfields: { name: , meaning: { embed: { from: name, model: small }, mapping: { index: false } } }';

async function putTemplate({ search, database }, pattern, body) {
  await search.request('PUT', `/_index_template/${database.name}`, { index_patterns: [pattern], ...body });
  onTestFinished(() => search.request('DELETE', `/_index_template/${database.name}`));
}

const FILTERED = {
  mappings: {
    _source: { includes: ['name', 'vector'], excludes: ['*vector*', 'aliases'] },
    properties: { aliases: { type: 'keyword' }, vector: { type: 'float' }, length: { type: 'date' } },
  },
};

test.each([
  ['filters _source and has fields of our names', 'elasticsearch', FILTERED],
  ['does the same', 'opensearch', FILTERED],
  ['makes _source synthetic', 'elasticsearch', { settings: { 'index.mapping.source.mode': 'synthetic' } }],
])('the side indexes work under a template that %s, on %s', async (_, engine, template) => {
  const provider = await startProvider();
  const project = await createProject({ schema: SCHEMA, mappings: { items: EMBEDDED }, engine, env: provider.env });
  await putTemplate(project, `${project.alias('items')}-*`, { template });

  for (const command of ['doctor', 'run --setup --once', 'reindex']) await project.ok(command);

  expect([await project.search.count(project.alias('items')), provider.embedded.sort()]).toEqual([2, ['one', 'two']]);
  expect(await project.search.indexesAndClaims(project.prefix)).toHaveLength(3);
});

test('a name whose side indexes could only be data streams is refused, with a way on that works', async () => {
  const project = await createProject({ schema: SCHEMA, mappings: { logs: 'table: items\nfields: [name]' } });
  await putTemplate(project, `${project.alias('logs')}-*-*`, { data_stream: {} });

  const refusal = expect.stringMatching(/allows only data streams.*"index:".*"aliases"/);
  expect(await project.cli('doctor')).toMatchObject({ code: 1, stdout: refusal });
  expect(await project.spawn('run --setup --once').exited).toMatchObject({ code: 2, stderr: refusal });

  project.map('logs', 'table: items\nfields: [name]\nindex: journal\naliases: [logs]');
  await project.ok('run --setup --once');
  expect(await project.search.count(project.alias('logs'))).toBe(2);
});

test('a claim stays hidden where awareness of three zones refuses its replicas', async () => {
  const proxy = await untilTestEnds(startSearchProxy(inject('servers').opensearch));
  const reason =
    'Validation Failed: 1: expected max cap on auto expand to be a multiple of total awareness attributes [3];';
  proxy.intercept(({ body }, forward) =>
    body.includes('"0-1"')
      ? { status: 400, body: { error: { type: 'illegal_argument_exception', reason } } }
      : forward(),
  );
  const mappings = { items: 'table: items\nfields: [name]' };
  const project = await createProject({
    schema: SCHEMA,
    mappings,
    engine: 'opensearch',
    env: { ELASTICSEARCH_URL: proxy.url },
  });

  await project.ok('run --setup --once');

  await project.search.request('POST', `/${project.alias('items')}-aftercommit-claim/_refresh`);
  expect(await project.search.count(`${project.alias('items')}*`)).toBe(2);
});
