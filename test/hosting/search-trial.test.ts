import { afterAll, beforeAll, expect, inject, onTestFinished, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { openProject } from '../support/project.js';
import { doctor } from './refusals.js';

const FORBIDDEN = { status: 403, body: { error: { type: 'security_exception', reason: 'not for you' } } };
let project, proxy;

beforeAll(async () => {
  proxy = await startSearchProxy(inject('servers').opensearch);
  project = await openProject({
    engine: 'opensearch',
    schema: 'CREATE TABLE items (id int PRIMARY KEY, name text)',
    mappings: { items: 'table: items\nfields: [name]' },
    env: { ELASTICSEARCH_URL: proxy.url },
  });
});
afterAll(() => project.close().finally(() => proxy.stop()));

test.each([
  ['drop an index', /^DELETE \/test/],
  ['create an index', /^PUT \/[^/]*$/],
  ['change aliases', /^POST \/_aliases/],
  ['write in bulk', /_bulk/],
  ['change settings', /^PUT .*_settings/],
  ['refresh', /_refresh/],
  ['read documents', /_mget/],
  ['scroll', /^DELETE \/_search\/scroll/],
])('doctor finds that it may not %s, and leaves no index', async (what, refused) => {
  proxy.intercept(({ method, path }, forward) => (refused.test(`${method} ${path}`) ? FORBIDDEN : forward()));
  const { code, problems } = await doctor(project);
  expect([code, problems.split('\n')]).toEqual([1, [expect.stringMatching(`Cannot ${what} .*not for you`)]]);
  expect(await project.indexes()).toEqual([]);
});

test("the trial's documents never stand behind an alias that a template gives", async () => {
  const [alias, template] = [project.alias('items'), `/_index_template/${project.prefix}`];
  const aliases = { [alias]: {}, [project.alias('all')]: {} };
  await project.search.request('PUT', template, { index_patterns: [`${alias}-*`], template: { aliases } });
  onTestFinished(() => project.search.request('DELETE', template));
  const atWrites = [];
  proxy.intercept(async ({ path }, forward) => {
    if (path.includes('_bulk')) atWrites.push(await project.search.request('GET', `/${alias}-*/_alias`));
    return forward();
  });

  expect(await doctor(project)).toMatchObject({ code: 0, problems: '' });

  const names = atWrites.flatMap(Object.values).flatMap((index) => Object.keys(index.aliases));
  expect(names).toEqual([expect.stringContaining('-trial-'), expect.stringContaining('-trial-')]);
  expect(await project.indexes()).toEqual([]);
});

test('doctor warns of segment replication that a mapping asks for, and not of a template that new indexes override', async () => {
  const [settings, template] = [{ 'index.replication.type': 'SEGMENT' }, `/_index_template/${project.prefix}`];
  await project.search.request('PUT', template, { index_patterns: [`${project.prefix}*`], template: { settings } });
  onTestFinished(() => project.search.request('DELETE', template));
  project.map('late', 'table: items\nfields: [name]\nsettings: { replication: { type: SEGMENT } }');
  proxy.intercept(undefined);

  const { code, warnings } = await doctor(project);

  expect([code, warnings.match(/\w+(?=" has segment replication)/g)]).toEqual([0, [project.alias('late')]]);
});
