import { expect, test } from 'vitest';
import { initMapping } from '../../indexer/onboarding/init/init-mapping.js';
import { folderWith, useDatabase } from './database.js';

const db = useDatabase(`
  CREATE TABLE accounts (id int PRIMARY KEY, domain text NOT NULL, team text);
  CREATE TABLE visits (id int NOT NULL, day date NOT NULL, PRIMARY KEY (id, day)) PARTITION BY RANGE (day);
  CREATE TABLE clicks (id int, day date) PARTITION BY RANGE (day);
  CREATE TABLE nodes (id int, parent int);
  INSERT INTO nodes VALUES (1, NULL), (1, NULL), (NULL, 1);
`);

const refusal = (yaml: string) => db.plan(yaml).then(String, ({ message }) => message);
const CONSTRAINT = /UNIQUE INDEX|NOT NULL|ADD PRIMARY KEY/;

test.each([
  ['query: SELECT domain FROM accounts\nid: domain', /for each group, add GROUP BY/],
  ['query: SELECT team FROM accounts\nid: team', /may be NULL.*for each group/],
  ['table: visits\nid: id\nfields: [id]', /Write "id: \[id, day\]".*partitioned/],
  ['table: clicks\nid: id\nfields: [id]', /with them as related rows\.$/],
  [
    'table: accounts\nfields: { n: { table: nodes, join: { id: id }, fields: { up: { table: nodes, join: { parent: id }, recursive: true, pluck: id } } } }',
    /"recursive" needs a key.*new column/,
  ],
])('no constraint on what the application stores is advised for %s', async (yaml, advice) => {
  const message = await refusal(yaml);
  expect(message).toMatch(advice);
  expect(message).not.toMatch(CONSTRAINT);
});

test('init advises no statement that a partitioned table rejects', async () => {
  await expect(initMapping(db.session, 'clicks', folderWith())).rejects.toThrow(/as related rows\.$/);
});

test('the key that is advised for a table without one takes the rows that the application writes', async () => {
  const yaml = 'table: nodes\nfields: [id]';
  await db.session.query(/ALTER TABLE .*;/.exec(await refusal(yaml))[0]);
  await db.session.query('INSERT INTO nodes VALUES (1, NULL), (NULL, NULL)');
  expect(await db.documents(yaml)).toHaveLength(5);
});
