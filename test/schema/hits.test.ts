import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { openProject } from '../support/project.js';

const WHOLE = ['-99999999999999999999', '-10', '-9', '0', '9', '10', '12345678901234567890', '12345678901234567891'];

const SCHEMA = `
  CREATE EXTENSION citext;
  CREATE TABLE things (id serial PRIMARY KEY, huge numeric(20), large numeric(18), country char(3), countries char(3)[],
    email citext, attributes jsonb, labels jsonb);
  INSERT INTO things (huge) SELECT unnest('{${WHOLE}}'::numeric[]);
  INSERT INTO things (large, country, countries, email, attributes, labels) VALUES
    (900719925474099300, 'US', '{US}', 'Ada@Example.com', '{"size": {"kg": 2}, "colour": "red"}', '["a"]'),
    (900719925474099301, ' US', '{USA}', 'bo@example.com', '{"size": "large"}', '"b"');
  UPDATE things SET attributes = CASE id WHEN 1 THEN 'null' WHEN 2 THEN '[{"a": [1, null]}, {}]' ELSE '{}' END::jsonb WHERE id < 4;
  CREATE TABLE goods (id int PRIMARY KEY, price int, cents bigint, at timestamptz, code text, data jsonb, how text);
  INSERT INTO goods VALUES
    (1, 200, 200, '1971-01-01Z', '1', '{"kg": 2, "owner_id": 9007199254740992}', 'plain'),
    (2, 1999, 1999, '2024-01-01Z', '2', '{"kg": 19.99, "owner_id": 9007199254740993}', 'plain')`;

const TRANSFORM = `export default ({ how, ...one }) => ({
  price: one.price / 100, added: one.price / 100, at: Date.parse(one.at), data: one.data,
  tags: new Set(['a', 'a']), sizes: new Map([['s', new Set([1])]]),
  ...{
    cents: () => ({ cents: one.cents / 100 }),
    seconds: () => ({ at: Date.parse(one.at) / 1000 }),
    number: () => ({ code: Number(one.code) }),
    long: () => ({ added: 9007199254740993n }),
    promise: () => ({ later: [{ value: Promise.resolve(1) }] }),
  }[how]?.(),
});`;

describe.each(['elasticsearch', 'opensearch'])('on %s', (engine) => {
  let project, run;

  beforeAll(async () => {
    const mappings = {
      shaped:
        'table: goods\nfields: [price, cents, at, code, data, how]\ntransform: shaped.mjs\nmapping: { properties: { data: { type: object } } }',
      dynamic: 'table: goods\nfields: { data: { mapping: { type: dynamic } } }',
    };
    project = await openProject({ engine, schema: SCHEMA, mappings });
    project.write('mappings/shaped.mjs', TRANSFORM);
    await project.ok('init things');
    run = await project.start();
  });

  afterAll(() => project.close());

  const search = async (index: string, body: object) =>
    (await project.search.request('POST', `/${project.alias(index)}/_search`, { sort: '_doc', ...body })).hits.hits.map(
      ({ _id }) => Number(_id),
    );
  const hits = async (index: string, query: object) => (await search(index, { query })).sort((a, b) => a - b);
  const rows = async (where: string) =>
    (await project.sql(`SELECT id FROM things WHERE ${where} ORDER BY id`)).map(({ id }) => id);

  test("a term finds the rows that PostgreSQL's = does", async () => {
    for (const [field, value, where = `${field} = '${value}'`] of [
      ...WHOLE.map((value) => ['huge', value]),
      ['large', '900719925474099301'],
      ['country', 'US'],
      ['countries', 'US', `'US' = ANY(countries)`],
      ['email.keyword', 'ada@EXAMPLE.com', `email = 'ada@EXAMPLE.com'`],
      ['attributes.colour', 'red', `attributes ->> 'colour' = 'red'`],
      ['attributes.size.kg', '2', `attributes #>> '{size,kg}' = '2'`],
    ]) {
      expect(await rows(where)).toHaveLength(1);
      expect(await hits('things', { term: { [field]: value } }), where).toEqual(await rows(where));
    }
    expect(await hits('things', { match: { email: 'ada' } })).toEqual([9]);
    expect(await hits('things', { range: { large: { gt: '900719925474099300' } } })).toEqual([10]);
    expect(await hits('things', { range: { 'huge.number': { gt: 9 } } })).toEqual(await rows('huge > 9'));
  });

  // The Elasticsearch that the tests run on is a build without the module that has pattern_replace.
  test.runIf(engine === 'opensearch')(
    'a number of twenty digits keeps its order, and padding does not count',
    async () => {
      for (const bound of [...WHOLE, '9.5', '-9.5', '10.00', '1'.repeat(25), `-${'1'.repeat(25)}`])
        expect(await hits('things', { range: { huge: { gte: bound } } }), bound).toEqual(
          await rows(`huge >= ${bound}`),
        );
      const query = { exists: { field: 'huge' } };
      expect(await search('things', { query, sort: { huge: 'desc' } })).toEqual([8, 7, 6, 5, 4, 3, 2, 1]);
      expect(await hits('things', { term: { country: 'US  ' } })).toEqual(await rows(`country = 'US  '`));
    },
  );

  test('a fraction that follows a whole number is found as it is', async () => {
    for (const [index, field] of [
      ['shaped', 'price'],
      ['shaped', 'added'],
      ['shaped', 'data.kg'],
      ['dynamic', 'data.kg'],
    ]) {
      expect(await hits(index, { range: { [field]: { gt: 19.5 } } }), field).toEqual([2]);
      expect(await hits(index, { term: { 'data.owner_id': '9007199254740993' } })).toEqual([2]);
    }
    expect(await hits('shaped', { range: { at: { gt: '1970-06-01', lt: '1972-01-01' } } })).toEqual([1]);
    expect(await project.get('shaped', 1)).toMatchObject({ tags: ['a'], sizes: { s: [1] } });
  });

  test('a fraction is not cut by a type that the index learned before', async () => {
    const learned = { properties: { data: { properties: { old: { type: 'long' } } } } };
    for (const index of ['shaped', 'dynamic'])
      await project.search.request('PUT', `/${project.alias(index)}/_mapping`, learned);
    await project.sql(`INSERT INTO goods VALUES (3, 1, 1, now(), '1', '{"old": 19.99}', 'plain')`);
    expect(await run.wait()).toEqual({ deadLetters: 2 });
    const reason = expect.stringContaining('"data.old" is mapped as long');
    expect(await project.sql('SELECT reason FROM aftercommit.dead_letters')).toEqual([{ reason }, { reason }]);
    await project.sql('DELETE FROM goods WHERE id = 3');
    expect(await run.wait()).toEqual({ deadLetters: 0 });
  });

  test('a value that its field would index as another is a dead letter that names the field and the fix', async () => {
    const reasons = {
      cents: /"cents" is mapped as long.*{ cents: { type: double } }/,
      seconds: /"at" is mapped as date.*epoch_second/,
      number: /"code" is mapped as text.*type: double/,
      long: /"added" is mapped as double.*type: long/,
      promise: /a Promise in the field "later.value". Await it/,
    };
    await project.sql(`INSERT INTO goods SELECT 10 + n, 1, 1999, now(), '1', NULL, how
                       FROM unnest('{${Object.keys(reasons)}}'::text[]) WITH ORDINALITY cases(how, n)`);
    expect(await run.wait()).toEqual({ deadLetters: 5 });
    const letters = await project.sql('SELECT reason FROM aftercommit.dead_letters ORDER BY id');
    expect(letters.map(({ reason }) => reason)).toEqual(
      Object.values(reasons).map((reason) => expect.stringMatching(reason)),
    );
  });
});
