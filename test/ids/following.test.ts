import { afterAll, beforeAll, expect, inject, test } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { indexStatus } from '../support/inspect.js';
import { openProject, until } from '../support/project.js';
import { expectedOf, INDEXES, mappingOf, SCHEMA } from './shop.js';

let project, proxy, run;

beforeAll(async () => {
  proxy = await startSearchProxy(inject('servers').opensearch);
  project = await openProject({
    schema: SCHEMA,
    engine: 'opensearch',
    mappings: Object.fromEntries(Object.entries(INDEXES).map(([index, one]) => [index, mappingOf(one)])),
    redis: true,
    env: { ELASTICSEARCH_URL: proxy.url },
  });
  // Only the worker builds.
  run = project.spawn('run --setup', { AFTERCOMMIT_CONCURRENCY: '0' });
  await until('the set-up', async () => (await project.sql('SELECT FROM pg_publication')).length > 0);
  project.spawn('worker');
  await run.ready();
});

afterAll(async () => {
  await project.close();
  await proxy.stop();
});

async function expectRight() {
  expect(await run.wait()).toEqual({ deadLetters: 0 });
  for (const [index, one] of Object.entries(INDEXES))
    expect(await project.documents(index), index).toEqual(await expectedOf(project, one));
}

/** By index, the ids that a change writes, and with a minus those that it deletes. */
async function writesOf(change) {
  const from = proxy.requests.length;
  await project.sql(change);
  await expectRight();
  const writes = {};
  for (const { path, body } of proxy.requests.slice(from)) {
    const index = /_([a-z]+)-\w+-write\/_bulk/.exec(path)?.[1];
    for (const [, verb, id] of index ? String(body).matchAll(/^\{"(index|delete)":\{"_id":(".*?(?<!\\)")/gm) : [])
      writes[index] = [...(writes[index] ?? []), `${verb === 'delete' ? '-' : ''}${JSON.parse(id)}`].sort();
  }
  return writes;
}

test('the first load gives each id as the manual spells it, with \\N for NULL', async () => {
  await expectRight();
  expect(await project.documents('domains')).toMatchObject({ '\\N': { domain: null }, '\\\\N': { domain: '\\N' } });
  expect(Object.keys(await project.documents('plans'))).toEqual(
    expect.arrayContaining(['\\N|\\N', '\\\\N|free', '|a\\|b']),
  );
});

test.each([
  ['UPDATE accounts SET seen = 1', {}],
  ['UPDATE accounts SET seats = 5 WHERE id = 1', { domains: ['a.org'] }],
  [`UPDATE accounts SET domain = NULL WHERE id = 3`, { domains: ['-b.org', '\\N'], plans: ['-b.org|\\N', '\\N|\\N'] }],
  [`UPDATE accounts SET name = 'Ann' WHERE id = 2`, { kinds: ['user|2'], site: ['account-2'] }],
  [`UPDATE posts SET title = 'draft' WHERE id = 3`, { kinds: ['post|3'], site: ['-post-3'] }],
  [`UPDATE labels SET title = 'Seven' WHERE slug = 'post-07'`, { site: ['post-07'] }],
  [`UPDATE revisions SET body = 'old' WHERE id = 1`, {}],
  [`UPDATE revisions SET post_id = 3 WHERE id = 2`, { latest: ['1', '3'] }],
  [`UPDATE posts SET tags = '{red,blue,NULL}' WHERE id = 1`, { tags: ['-1|\\\\N', '1|blue'] }],
  [`UPDATE translations SET title = 'uno' WHERE language = 'de'`, { languages: ['1|de'] }],
  [`UPDATE translations SET language = 'es' WHERE language = 'de'`, { languages: ['-1|de', '1|es'] }],
])('%s writes only what it alters', async (change, writes) => {
  expect(await writesOf(change)).toEqual(writes);
});

test('keys that change, rows that move to another routing, and deletes of all that a key had', async () => {
  await project.sql(
    `UPDATE posts SET account_id = 7; UPDATE posts SET id = 9 WHERE id = 2; UPDATE accounts SET id = id + 10 WHERE id < 3`,
  );
  await expectRight();
  await project.sql(
    `DELETE FROM translations WHERE post_id = 2; DELETE FROM accounts WHERE domain = ''; UPDATE posts SET account_id = NULL`,
  );
  await expectRight();
});

test('verify finds them equal, and finds and mends what is missing, stale, extra or misplaced', async () => {
  const verdicts = async (flags = '') => {
    const { stdout } = await project.cli(`verify --json${flags}`);
    const differing = JSON.parse(stdout).indexes.filter(({ missing, stale, extra }) => missing + stale + extra > 0);
    return Object.fromEntries(differing.map(({ index, missing, stale, extra }) => [index, [missing, stale, extra]]));
  };
  expect(await verdicts()).toEqual({});
  const edit = (method, index, id, body, query = '') =>
    project.search.request(method, `/${project.alias(index)}/_doc/${encodeURIComponent(id)}?refresh${query}`, body);
  await edit('DELETE', 'domains', '\\N');
  await edit('PUT', 'domains', 'gone.org', {});
  await edit('PUT', 'site', 'post-1', {});
  await edit('PUT', 'site', 'post-x', {});
  await edit('DELETE', 'tags', '1|blue');
  await edit('PUT', 'tags', '1|green', {});
  await edit('PUT', 'tags', 'no id of ours', {});
  const shardOf = async (routing) =>
    (await project.search.request('GET', `/${project.alias('languages')}/_search_shards?routing=${routing}`))
      .shards[0][0].shard;
  let routing = 0;
  while ((await shardOf(routing)) === (await shardOf('1%7Cen'))) routing++;
  await edit('PUT', 'languages', '1|en', {}, `&routing=${routing}`);
  expect(await verdicts(' --repair')).toEqual({
    domains: [1, 0, 1],
    site: [0, 1, 1],
    tags: [1, 0, 2],
    languages: [0, 0, 1],
  });
  await expectRight();
});

test('preview shows a document by its id, its SQL, and each root', async () => {
  const preview = async (...args) => (await project.ok(['preview', ...args])).stdout;
  expect(JSON.parse(await preview('tags', '1|\\N'))).toEqual({ id: 1, tag: null, title: 'one' });
  expect(JSON.parse(await preview('languages'))).toMatchObject({ id: 1 });
  expect((await project.cli(['preview', 'tags', '1|green'])).stderr).toContain('no document with id "1|green"');
  expect(await project.sql(await preview('site', 'post-1', '--sql'))).toMatchObject([{ k0: 'post-1' }]);
  expect(await preview('site', '--follows')).toMatch(
    /^posts\n.*\n {2}way: a root: \('post-' \|\| id\) is the key of a document\naccounts/,
  );
  expect(await preview('tags', '--follows')).toContain('(id) is the key of any number of documents');
});

test('types tells which parts of an id may be null', async () => {
  const { stdout } = await project.ok('types');
  expect(stdout).toMatch(/DomainsDocument \{\n {2}domain: string \| null;/);
  expect(stdout).toMatch(/KindsDocument \{\n {2}kind: string;\n {2}id: number;/);
});

test('doctor names the index that a group lacks', async () => {
  const advice = /"revisions" has no index on the columns of its groups \(post_id\).*Run: (CREATE INDEX.*?;)/;
  const doctor = async () => (({ stdout, stderr }) => stdout + stderr)(await project.cli('doctor'));
  await project.sql(advice.exec(await doctor())[1]);
  expect(await doctor()).not.toMatch(advice);
});

test('a TRUNCATE of one table is repaired, and the others keep their documents', async () => {
  await project.sql(`TRUNCATE posts; INSERT INTO posts VALUES (1, 'anew', 4, '{red,green}')`);
  await expectRight();
  await project.sql(`TRUNCATE accounts; UPDATE posts SET tags = '{}'`);
  await expectRight();
  expect((await indexStatus(run, 'tags')).live.reason).toBe('first load');
});

test('a rebuild has lists of its own, and the old ones go with their index', async () => {
  await project.sql(`UPDATE posts SET tags = '{a,b}'`);
  const ofTags = async () => (await project.indexes()).filter((name) => name.includes('_tags-'));
  const before = await ofTags();
  await project.ok('reindex tags');
  await until('the old index to go', async () => (await ofTags()).every((name) => !before.includes(name)));
  expect(await ofTags()).toHaveLength(2);
  await project.sql(`UPDATE posts SET tags = '{b,c}'`);
  await expectRight();
});

test('drop deletes the lists too, also with --keep, and teardown names those that stay', async () => {
  await Promise.all(project.processes.map((process) => process.stop()));
  project.write('few/domains.yaml', mappingOf(INDEXES.domains));
  await project.ok('drop tags --keep --yes', { AFTERCOMMIT_MAPPINGS: 'few' });
  expect((await project.indexes()).filter((name) => name.includes('_tags-'))).toEqual([
    expect.not.stringMatching(/-ids$/),
  ]);
  const lists = (await project.indexes()).filter((name) => name.endsWith('-ids'));
  expect(lists).toHaveLength(1);
  expect((await project.ok('teardown')).stdout).toContain(`DELETE /${lists[0]}`);
});
