import { describe, expect, test } from 'vitest';
import { MappingError } from '../../indexer/mapping/read/definition.js';
import { useDatabase } from './database.js';

const db = useDatabase(`
  CREATE TABLE people (id int PRIMARY KEY, name text, "nickName" text, boss int REFERENCES people, born date,
    code text UNIQUE, team text NOT NULL, twice int GENERATED ALWAYS AS (id * 2) STORED NOT NULL UNIQUE);
  CREATE TABLE letters (id int PRIMARY KEY, sender int REFERENCES people, receiver int REFERENCES people);
  CREATE TABLE pets (id int PRIMARY KEY, owner int REFERENCES people, kind text);
  CREATE TABLE clubs (id int PRIMARY KEY);
  CREATE TABLE members (person int REFERENCES people, club int REFERENCES clubs);
  CREATE TABLE "HomeAddress" (id int PRIMARY KEY);
  CREATE UNLOGGED TABLE scratch (id int PRIMARY KEY);
  CREATE VIEW adults AS SELECT * FROM people;
  CREATE MATERIALIZED VIEW totals AS SELECT 1 AS id;
  CREATE FOREIGN DATA WRAPPER nothing;
  CREATE SERVER nowhere FOREIGN DATA WRAPPER nothing;
  CREATE FOREIGN TABLE remote (id int) SERVER nowhere;
  CREATE SEQUENCE counter;
  CREATE EXTENSION unaccent;
  CREATE FUNCTION "Joined"(VARIADIC text[]) RETURNS text LANGUAGE sql AS $$ SELECT array_to_string($1, '') $$;
  CREATE FUNCTION pet_count(int) RETURNS bigint STABLE LANGUAGE sql AS 'SELECT count(*) FROM pets WHERE owner = $1';
  CREATE FUNCTION unmarked(int, int) RETURNS int LANGUAGE sql AS 'SELECT $1';
  CREATE OPERATOR <+> (leftarg = int, rightarg = int, function = unmarked);
  CREATE FUNCTION shout(text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT upper($1)';
`);

const withField = (field: string) => `table: people\nfields:\n  id:\n  x: ${field}`;
const withSql = (sql: string) => withField(`{ sql: ${JSON.stringify(sql)} }`);

async function expectRefusal(yaml: string, line: number, causeAndFix: RegExp) {
  const error = await db.plan(yaml).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(MappingError);
  expect(error.message).toMatch(new RegExp(`^m\\.yaml:${line}: `));
  expect(error.message).toMatch(causeAndFix);
}

test.each([
  ['{ embed: { from: [di], model: m } }', /"from" names "di", which is not in the document.*"?id/],
  ['{ embed: { from: [], model: m } }', /"from" is empty/],
  ['{ embed: { from: id } }', /needs the key "model"/],
  ['{ embed: { from: id, model: m, chunk: 0 } }', /"chunk" must be a whole number/],
  ['{ embed: { from: id, model: m, dimensions: 5000 } }', /4096 at most/],
  ['{ embed: { from: id, model: m }, sql: name }', /"embed" cannot stand beside "sql"/],
  ['{ fields: { y: { embed: { from: id, model: m } } } }', /"embed" is for top-level fields/],
])('the field %s is refused', (field, message) => expectRefusal(withField(field), 4, message));

test('beside a query, embed fields alone leave every column a field', async () => {
  const plan = await db.plan(
    'query: SELECT id, name FROM people\nid: id\nfields: { v: { embed: { from: name, model: m } } }',
  );
  expect([...plan.fields, ...plan.embeds].map(({ name }) => name)).toEqual(['id', 'name', 'v']);
});

test.each([
  ['totals', /is a materialized view.*Map the tables under it/],
  ['scratch', /is an unlogged table.*SET LOGGED/],
  ['remote', /is a foreign table.*Copy it/],
  ['pg_class', /is a system table.*your own tables/],
  ['homeaddress', /no table "homeaddress".*Did you mean "HomeAddress"/],
])('the table %s is refused as a root and as related rows', async (table, message) => {
  await expectRefusal(`fields: [id]\ntable: ${table}`, 2, message);
  await expectRefusal(withField(`{ table: ${table}, join: { id: id }, pluck: id }`), 4, message);
});

test.each([
  ['no key', 'fields: [club]\ntable: members', /no primary key.*as related rows.*ADD id bigint GENERATED/],
  ['a nullable id', 'table: people\nid: code\nfields: [id]', /may be NULL. Write "id: \[id\]"\.$/],
  ['an id that repeats', 'table: people\nid: team\nfields: [id]', /not unique in "people". Write "id: \[id\]"\.$/],
  ['a generated id', 'table: people\nid: twice\nfields: [id]', /generated column.*computed from/],
  ['generated routing', 'table: people\nrouting: twice\nfields: [id]', /generated column.*"routing"/],
  ['a generated event column', 'table: people\nevents: [twice]\nfields: [id]', /generated column.*"events"/],
  ['a column in the wrong case', 'table: people\nfields: [NICKNAME]', /no column "NICKNAME".*Did you mean "nickName"/],
  ['a filter that is no condition', 'table: people\nwhere: name\nfields: [id]', /must be type boolean/],
])('a root with %s is refused', (_, yaml, message) => expectRefusal(yaml, 2, message));

test.each([
  ['two foreign keys', 'table: letters', /join: { id: receiver } or join: { id: sender }/],
  ['a self-reference', 'table: people', /join: { boss: id } or join: { id: boss }/],
  ['no foreign key', 'table: clubs', /no foreign key connects.*through: members/],
  ['a generated link column', 'table: pets, join: { twice: owner }', /generated column.*a join/],
  ['columns of different types', 'table: pets, join: { name: owner }', /does not work.*same type/],
  ['a filter on the outer table', 'table: pets, where: name IS NULL', /not valid on "pets".*"name" does not exist/],
  ['a qualified outer column', 'table: pets, where: people.id > 1', /not valid on "pets"/],
  ['an order by the outer table', 'table: pets, orderBy: born', /not valid on "pets"/],
  ['a random order', 'table: pets, orderBy: random()', /calls random/],
  ['an order that carries a limit', 'table: pets, orderBy: id LIMIT 1', /not valid on "pets"/],
  ['a link filter on the target', 'table: clubs, through: { table: members, where: id > 1 }', /not valid on "members"/],
])('related rows with %s are refused', (_, keys, message) =>
  expectRefusal(withField(`{ ${keys}, pluck: id }`), 4, message),
);

test('an aggregate must aggregate', () =>
  expectRefusal(withField('{ table: pets, aggregate: kind }'), 4, /is no aggregate.*count\(\*\)/));

describe('SQL', () => {
  test.each([
    "born < 'today'",
    "born < '10:00 Yesterday'::timestamp",
    "daterange(born, NULL) && '[today,)'",
    "'now'::text::timestamptz",
  ])('%s reads the clock only once', (sql) => expectRefusal(withSql(sql), 4, /clock.*Write now\(\) or current_date/));

  test.each([
    'current_user',
    'current_schema',
    "current_setting('app.tenant')",
    'pg_backend_pid()',
    'random()',
    'gen_random_uuid()',
    "nextval('counter')",
    "query_to_xml('SELECT 1', true, true, '')",
    "table_to_xml('pets', true, true, '')",
  ])('%s reads the session or other state', (sql) =>
    expectRefusal(withSql(sql), 4, /session.*Index the column itself/),
  );

  test.each([
    ['(SELECT count(*) FROM pets)', /reads "pets".*no condition that must hold.*"global: \[pets\]"/],
    ['(SELECT max(p.id) FROM people p)', /reads "people".*"global: \[people\]"/],
    ['id IN (SELECT id FROM adults)', /reads "people".*IN as a value.*EXISTS/],
    ['pet_count(id)', /pet_count\(\), whose body reads the table "pets".*subquery in the mapping\.$/],
    ['id <+> 1', /unmarked\(\), which is not immutable/],
    ['count(*)', /aggregates other rows/],
    ['(SELECT sum(id))', /aggregates other rows/],
    ['row_number() OVER ()', /window function/],
    ['generate_series(1, id)', /several rows.*ARRAY/],
    ['xmin', /system column/],
    ['id + $1', /parameter/],
    ['nickName', /write "nickName" in double quotes/],
    ['id), (name', /not valid on "people"/],
    ['id; SELECT 1', /not valid on "people"/],
  ])('%s is refused', (sql, message) => expectRefusal(withSql(sql), 4, message));

  test.each([
    [`unaccent('é')`, `immutable_unaccent('é')`],
    [`unaccent('unaccent', 'é')`, `immutable_unaccent('unaccent', 'é')`],
    [`"Joined"('', 'e')`, `"Joined"('', 'e')`],
  ])('the advice for %s can be followed', async (refused, advised) => {
    const { message } = await db.plan(withSql(refused)).catch((thrown) => thrown);
    await db.session.query(/ run: (.*)/.exec(message)[1]);
    expect(await db.session.query(`SELECT ${advised} AS value`)).toEqual([{ value: 'e' }]);
    expect((await db.plan(withSql(advised))).fields[1].value).toMatchObject({ sql: advised });
  });

  test.each([
    "concat(name, ' ', team)",
    "to_char(born, 'YYYY')",
    "age(born, date '2000-01-01')",
    "name = 'today'",
    "CASE WHEN born > '2000-01-01' THEN 'today' END",
    "'a constant'",
    'NULL',
    'shout(name)',
    'people.id -- the key',
    "ARRAY(SELECT upper(word) FROM unnest(string_to_array(name, ' ')) word)",
  ])('%s is accepted', async (sql) => {
    expect((await db.plan(withSql(sql))).fields[1].value).toMatchObject({ kind: 'sql', sql });
  });
});
