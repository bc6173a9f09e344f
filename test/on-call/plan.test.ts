import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startProvider } from '../shaping/provider.js';
import { createProject } from '../support/project.js';

const NAMES = ['same', 'tuned', 'filtered', 'migrated', 'deleted', 'left'];
const plain = (table) => `table: ${table}\nfields: [title]\n`;
const tableSql = (name) =>
  `CREATE TABLE ${name} (id int PRIMARY KEY, title text, stock int); INSERT INTO ${name} SELECT n, 't' || n, n % 3 FROM generate_series(1, 30) n;`;
const json = async (project, args, env) => JSON.parse((await project.ok(`${args} --json`, env)).stdout);
const byIndex = (indexes, value) => Object.fromEntries(indexes.map((one) => [one.index ?? one.name, value(one)]));

test('a plan changes nothing, and says what a start then does to each index', async () => {
  const project = await createProject({
    schema: [...NAMES, 'added'].map((name) => tableSql(`t_${name}`)).join(''),
    mappings: Object.fromEntries(NAMES.map((name) => [name, plain(`t_${name}`)])),
  });
  const physicals = async () => byIndex((await json(project, 'status')).indexes, ({ live }) => live.index);
  await project.ok('run --setup --once');
  const before = await physicals();

  project.map('same', `# A comment.\n${plain('t_same')}`);
  project.map('tuned', `${plain('t_tuned')}settings: { refresh_interval: 7s }\naliases: [other]`);
  project.map('filtered', 'table: t_filtered\nwhere: stock > 0\nfields: [title, stock]');
  project.map('added', plain('t_added'));
  rmSync(join(project.folder, 'mappings/left.yaml'));
  await project.sql(`ALTER TABLE t_migrated ALTER title TYPE text USING upper(title)`);
  await project.search.request('DELETE', `/${before.deleted}`);
  const state = async () => [
    await project.indexes(),
    await project.sql(`SELECT (SELECT json_agg(g.xmin ORDER BY id) FROM aftercommit.generations g) AS generations,
      (SELECT json_agg(i.xmin ORDER BY name) FROM aftercommit.indexes i) AS indexes, (SELECT count(*) FROM pg_publication_rel)`),
  ];
  const untouched = await state();

  const { indexes, setup } = await json(project, 'plan');
  expect(byIndex(indexes, ({ change, documents, reason }) => [change, documents, reason])).toEqual({
    same: ['none', 0, expect.any(String)],
    tuned: ['settings', 0, 'changed in place: index.refresh_interval, aliases'],
    filtered: ['rebuild', 20, 'the mapping changed: adds the field "stock", changes "where"'],
    migrated: ['rebuild', 30, 'column "title" of "t_migrated" was rewritten'],
    deleted: ['rebuild', 30, expect.stringContaining('deleted')],
    added: ['new', 30, 'first load'],
    left: ['no file', 0, expect.stringContaining('aftercommit drop')],
  });
  expect(setup).toMatch(/ALTER PUBLICATION .* ADD TABLE .*t_added/);
  expect((await project.ok('plan')).stdout).toContain('! filtered: rebuild\n    the mapping changed');
  expect(await state()).toEqual(untouched);

  await project.ok('run --setup --once');
  const after = await physicals();
  for (const { index, change, documents } of indexes) {
    const isBuilt = change === 'new' || change === 'rebuild';
    expect(after[index] !== before[index], index).toBe(isBuilt);
    if (isBuilt) expect(Object.keys(await project.documents(index)), index).toHaveLength(documents);
  }
  expect(JSON.stringify(await project.search.request('GET', `/${project.alias('other')}/_settings`))).toContain('7s');
  const again = await json(project, 'plan');
  expect([again.setup, ...new Set(again.indexes.map(({ change }) => change))]).toEqual(['', 'none', 'no file']);
});

test('in CI it needs only a migrated database, and exits 2 if a file does not fit', async () => {
  const project = await createProject({
    schema: tableSql('items'),
    mappings: { items: plain('items') },
    env: { ELASTICSEARCH_URL: 'http://127.0.0.1:1', REDIS_URL: 'redis://127.0.0.1:1' },
  });
  expect((await json(project, 'plan --database-only')).indexes).toMatchObject([{ change: 'new', documents: 30 }]);
  expect(await project.sql(`SELECT FROM pg_namespace WHERE nspname = 'aftercommit'`)).toEqual([]);
  await project.sql('ALTER TABLE items RENAME title TO name');
  expect(await project.cli('plan --database-only')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/items\.yaml:2: .*title/),
  });
});

test('it counts the texts that a provider will be asked for, and none that the cache has', async () => {
  const provider = await startProvider();
  const embedded = (where) =>
    `table: items\nwhere: ${where}\nfields:\n  title:\n  meaning: { embed: { from: [title], model: small } }`;
  const project = await createProject({
    schema: tableSql('items'),
    mappings: { items: embedded('stock > 0') },
    env: provider.env,
  });
  await project.ok('run --setup --once');
  project.map('items', embedded('true'));
  const before = provider.embedded.length;
  expect((await json(project, 'plan')).indexes).toMatchObject([{ change: 'rebuild', documents: 30, texts: 10 }]);
  expect(provider.embedded).toHaveLength(before);
  await project.ok('run --once');
  expect(provider.embedded).toHaveLength(before + 10);
});
