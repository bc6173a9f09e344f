import { afterAll, beforeAll, expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { openProject } from '../support/project.js';

// Every table has a unique constraint and a unique index that cover its links, and that could serve as its identity.
const TABLES = {
  posts: 'id int PRIMARY KEY',
  comments: 'id int PRIMARY KEY',
  favs: 'id int PRIMARY KEY',
  pins: 'id int NOT NULL',
  pairs: 'id int NOT NULL, PRIMARY KEY (id, post, tag)',
  visits: 'id int PRIMARY KEY',
  hits: 'id int NOT NULL',
  days: 'id int PRIMARY KEY',
  votes: 'id int PRIMARY KEY',
  flags: 'id int PRIMARY KEY',
};
const NAMES = Object.keys(TABLES);
const PARTITIONED = ['visits', 'hits', 'days'];
const partition = (table, at) =>
  `CREATE TABLE ${table}_${at} PARTITION OF ${table} FOR VALUES FROM (${at * 1000}) TO (${(at + 1) * 1000});`;
const create = (name) => `
  CREATE TABLE ${name} (post int NOT NULL, tag int NOT NULL, ${TABLES[name]}, CONSTRAINT ${name}_once UNIQUE (post, tag, id))
    ${PARTITIONED.includes(name) ? `PARTITION BY RANGE (id); ${partition(name, 0)}` : ';'}
  CREATE UNIQUE INDEX ${name}_lookup ON ${name} (tag, post, id);
  INSERT INTO ${name} (id, post, tag) VALUES (1, 1, 1), (2, 2, 2), (3, 3, 1);`;
const CHILDREN = ['comments', 'visits', 'hits'];
const LINKS = ['favs', 'pins', 'pairs'];
const child = (name) => `  ${name}: { table: ${name}, join: { id: post }, pluck: id, orderBy: id }`;
const link = (name) =>
  `  ${name}: { table: tags, through: { table: ${name}, join: { id: post } }, join: { tag: id }, pluck: id, orderBy: id }`;
const counted = (name) => `SELECT p.id, (SELECT count(*) FROM ${name} WHERE post = p.id) AS n FROM posts p`;
const countOracle = (name) => `SELECT id, json_build_object('n', n) AS doc FROM (${counted(name)}) counted`;
const lists = [
  ...CHILDREN.map((name) => `'${name}', ARRAY(SELECT id FROM ${name} WHERE post = p.id ORDER BY 1)`),
  ...LINKS.map((name) => `'${name}', ARRAY(SELECT tag FROM ${name} WHERE post = p.id ORDER BY 1)`),
];
const ORACLES = {
  posts: `SELECT id, json_build_object('tag', tag, ${lists}) AS doc FROM posts p`,
  days: `SELECT id, json_build_object('tag', tag) AS doc FROM days`,
  voted: countOracle('votes'),
  flagged: countOracle('flags'),
};
let project, run;
let next = 10;

beforeAll(async () => {
  project = await openProject({
    schema: `${NAMES.map(create).join('')} CREATE VIEW flagged AS ${counted('flags')};
      CREATE TABLE tags (id int PRIMARY KEY); INSERT INTO tags VALUES (1), (2)`,
    mappings: {
      posts: `table: posts\nrouting: post\nfields:\n  tag:\n${[...CHILDREN.map(child), ...LINKS.map(link)].join('\n')}`,
      days: 'table: days\nevents: [tag]\nfields: [tag]',
      voted: `query: ${counted('votes')}\nid: id\nfields: [n]`,
      flagged: 'table: flagged\nid: id\nfields: [n]',
    },
  });
  await project.ok('setup');
  run = await project.start('run');
});
afterAll(() => project.close());

/** What the application does, at once after each statement of a migration. */
async function write(name) {
  const id = (next += 2);
  await project.sql(`INSERT INTO ${name} (id, post, tag) VALUES (${id}, 1, 1), (${id + 1}, 2, 2)`);
  await project.sql(`UPDATE ${name} SET post = post % 3 + 1, tag = 3 - tag`);
  await project.sql(`DELETE FROM ${name} WHERE id = ${id}`);
}

async function migrate(names, statementsOf) {
  for (const name of names) {
    for (const statement of statementsOf(name)) {
      await project.sql(statement);
      await write(name);
    }
  }
  await run.wait();
  for (const [index, oracle] of Object.entries(ORACLES)) await project.expectIndex(index, oracle);
}

test('a unique constraint is replaced', () =>
  migrate(NAMES, (name) => [
    `ALTER TABLE ${name} DROP CONSTRAINT ${name}_once`,
    `ALTER TABLE ${name} ADD CONSTRAINT ${name}_once UNIQUE (id, post)`,
  ]));

test('an index is swapped', () =>
  migrate(NAMES, (name) => [
    `CREATE UNIQUE INDEX ${PARTITIONED.includes(name) ? '' : 'CONCURRENTLY'} ${name}_next ON ${name} (post, id, tag)`,
    `DROP INDEX ${name}_lookup`,
    `ALTER INDEX ${name}_next RENAME TO ${name}_lookup`,
  ]));

test("a link table's primary key is replaced by one that lacks its links", () =>
  migrate(['pairs'], () => ['ALTER TABLE pairs DROP CONSTRAINT pairs_pkey, ADD PRIMARY KEY (id)']));

test('a NOT NULL is dropped', () =>
  migrate(NAMES, (name) => ['tag', 'post'].map((column) => `ALTER TABLE ${name} ALTER ${column} DROP NOT NULL`)));

test('a partition is created, and another attached', async () => {
  next = 1000;
  await migrate(PARTITIONED, (name) => [partition(name, 1)]);
  next = 2000;
  await migrate(PARTITIONED, (name) => [
    `CREATE TABLE ${name}_2 (LIKE ${name}); INSERT INTO ${name}_2 (id, post, tag) VALUES (2999, 1, 1);
     ALTER TABLE ${name} ATTACH PARTITION ${name}_2 FOR VALUES FROM (2000) TO (3000)`,
  ]);
});

test('after all that, changes cost no repair, and no plain mapping was rebuilt', async () => {
  const repairs = await run.metric('repairs_total');
  await migrate(NAMES, () => ['SELECT']);
  expect(await run.metric('repairs_total')).toBe(repairs);
  for (const index of ['posts', 'days']) expect((await indexStatus(run, index)).live.reason).toBe('first load');
});
