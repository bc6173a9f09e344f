import { expect, test } from 'vitest';
import { createProject, until } from '../support/project.js';
import { manyMappings, range, withCounter } from './statements.js';

const immutable = (signature, body) =>
  `CREATE OR REPLACE FUNCTION ${signature} RETURNS text LANGUAGE sql IMMUTABLE AS $$ SELECT ${body} $$;`;

const TENANTS = {
  schema: `
    CREATE SCHEMA north; CREATE SCHEMA south; CREATE SCHEMA first;
    DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET search_path = first, public', current_database()); END $$;
    CREATE TYPE north.mood AS ENUM ('glad'); CREATE TYPE south.mood AS ENUM ('glad');
    CREATE TABLE north.items (id int PRIMARY KEY, name varchar, mood north.mood);
    CREATE TABLE south.items (id int PRIMARY KEY, name varchar, mood south.mood);
    CREATE TABLE public.notes (id int PRIMARY KEY, name varchar);
    CREATE TABLE public.drafts (id int PRIMARY KEY, name varchar);
    ${immutable('public.inmost(text)', 'upper($1)')} ${immutable('public.shout(text)', 'public.inmost($1)')}
    ${immutable(`public.${'long'.repeat(20)}(text)`, '$1')}
    CREATE VIEW public.shown AS SELECT id, initcap(name) AS name FROM public.drafts;
    INSERT INTO north.items VALUES (1, 'one', 'glad'); INSERT INTO public.notes VALUES (1, 'one');`,
  mappings: {
    north: 'table: north.items\nfields:\n  mood:\n  name: { sql: shout(name) }\n',
    south: `table: south.items\nfields:\n  mood:\n  name: { sql: ${'long'.repeat(20)}(name) }\n`,
    notes: 'table: notes\nfields:\n  name: { sql: lower(name) }\n',
    shown: 'table: shown\nid: id\n',
  },
};
const ROOTS = { north: '"north"."items"', south: '"south"."items"', notes: '"notes"', shown: '"drafts"' };

test('DDL has only those mappings compiled that it may concern', async () => {
  const { project, during } = await withCounter(TENANTS);
  const run = await project.start();
  await run.wait();
  const session = await project.connect();
  const compiledAfter = async (sql) => {
    const { statements } = await during(() => session.query(sql).then(() => run.wait()));
    // Each compilation ends by reading what its plan depends on.
    const read = statements
      .filter(({ text }) => text.includes('own_functions'))
      .map(({ values }) => values.replaceAll('\\', ''));
    return Object.keys(ROOTS).filter((index) => read.some((values) => values.includes(ROOTS[index])));
  };

  const steps = [
    ['CREATE SCHEMA west', []],
    [`CREATE TYPE west.mood AS ENUM ('sad'); CREATE TABLE west.items (id int PRIMARY KEY, mood west.mood)`, []],
    ['CREATE TYPE public.span AS RANGE (subtype = float8); CREATE DOMAIN public.amount AS int', []],
    [`${immutable('public.unrelated(text)', '$1')} CREATE TABLE public.others (id int PRIMARY KEY)`, []],
    ['CREATE PUBLICATION theirs FOR TABLE others; ALTER PUBLICATION aftercommit ADD TABLE others', []],
    [`${immutable('pg_temp.shout(text)', '$1')} CREATE TYPE pg_temp.mood AS ENUM ('sad')`, []],
    ['CREATE TEMP TABLE items (id int PRIMARY KEY); CREATE TEMP TABLE child () INHERITS (public.notes)', []],
    ['CREATE OPERATOR pg_temp.!! (rightarg = text, function = pg_temp.shout)', []],
    ['TRUNCATE south.items', []],
    ['ALTER TABLE south.items ADD extra int', ['south']],
    [`ALTER TYPE south.mood ADD VALUE 'sad'`, ['south']],
    ['GRANT USAGE ON SCHEMA south TO PUBLIC', ['south']],
    [`ALTER FUNCTION ${'long'.repeat(20)} COST 5`, ['south']],
    ['GRANT SELECT ON drafts TO PUBLIC', ['shown']],
    [immutable('public.initcap(int)', `''`), ['shown']],
    [immutable('public.inmost(text)', `upper($1) || '!'`), ['north']],
    [immutable('public.lower(varchar)', `'overloaded'`), ['notes']],
    [
      `CREATE TABLE first.notes (id int PRIMARY KEY, name varchar); INSERT INTO first.notes VALUES (2, 'two')`,
      ['notes'],
    ],
  ];
  for (const [sql, compiled] of steps) expect(await compiledAfter(sql), sql).toEqual(compiled);
  expect(await project.documents('north')).toEqual({ 1: { mood: 'glad', name: 'ONE!' } });
  expect(await project.documents('notes')).toEqual({ 2: { name: 'overloaded' } });

  // With no wait to ask for a look.
  await project.sql(immutable('public.inmost(text)', `upper($1) || '?'`));
  await until('the rebuild', async () => (await project.documents('north'))[1].name === 'ONE?');
});

test('loads that wait for a transaction share their looks, and name it', async () => {
  const { mappings, schema } = manyMappings(7);
  const { items_0: first, ...later } = mappings;
  const { project, during } = await withCounter({ schema, mappings: { items_0: first } });
  await project.ok('run --setup --once');
  const writer = await project.connect();
  await writer.query(
    `BEGIN; ${range(6)
      .map((at) => `INSERT INTO items_${at + 1} VALUES (2, 'two');`)
      .join('')}`,
  );
  for (const [index, yaml] of Object.entries(later)) project.map(index, yaml);
  const run = project.spawn('run --setup');
  await until(
    'the loads',
    () => run.stderr.match(/building as/g)?.length === 6 && run.stderr.includes('open transactions'),
  );

  const waitFor = (query) => run.fetch(`/wait?${query}`, { method: 'POST' });
  let response;
  const { statements } = await during(async () => (response = await waitFor('timeout=3&index=items_6')));
  const blocker = expect.stringMatching(new RegExp(`open transactions .* process ${writer.processID}\\b`));
  expect([response.status, (await response.json()).causes]).toEqual([504, [blocker]]);
  expect(statements.filter(({ text }) => text.includes('RowExclusiveLock')).length).toBeLessThan(25);
  expect((await (await run.fetch('/readyz')).json()).causes).toContainEqual(blocker);
  await run.wait('index=items_0');

  await writer.query('COMMIT');
  await run.wait();
  await run.ready();
  expect(Object.keys(await project.documents('items_6'))).toEqual(['1', '2']);
});

test("doctor holds the locks that a mapping's partitions need against the server's room for them", async () => {
  const partition = (at) => `CREATE TABLE items_${at} PARTITION OF items FOR VALUES IN (${at});`;
  const project = await createProject({
    schema: `CREATE TABLE items (id int PRIMARY KEY, name text) PARTITION BY LIST (id);
      CREATE INDEX ON items (name); ${range(99).map(partition).join('')}`,
    mappings: { items: 'table: items\nfields: [name]\n' },
  });
  const findings = async (concurrency) => {
    const { problems, warnings } = JSON.parse(
      (await project.cli('doctor --json', { AFTERCOMMIT_CONCURRENCY: concurrency })).stdout,
    );
    return [problems, warnings].map((all) => all.filter((text) => text.includes('max_locks_per_transaction')));
  };
  // The tests' server has room for 64 locks in each of 300 sessions.
  expect(await findings('3')).toEqual([[], []]);
  expect(await findings('20')).toEqual([[], [expect.stringContaining('41 statements at once may hold 12,300 locks')]]);
  expect(await findings('64')).toEqual([[expect.stringContaining('SET max_locks_per_transaction = 512;')], []]);
});
