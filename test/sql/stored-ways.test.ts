import { expect, test } from 'vitest';
import { createProject } from '../support/project.js';
import { mappingOf, oracleOf, SCHEMA } from './tables.js';

const counted = (left, right, condition) => `SELECT r.id, count(u.x) FROM roots r
  LEFT JOIN (SELECT x, ${left} AS v FROM a UNION ALL SELECT x, ${right} FROM b) u ON u.x = r.id AND ${condition} GROUP BY r.id`;

const QUERIES = {
  wrong: counted('level', `'high'`, `(v >= 'medium' OR u.x = 0)`),
  literal: counted(`'a'`, `'b'`, 'v = r.kind'),
  wider: counted('big', 'y', 'v = r.y'),
};

/** The state as a release left it that copied literals bare, and recorded no casts. */
const AS_BEFORE = String.raw`
  UPDATE aftercommit.generations SET
    plan = regexp_replace(regexp_replace(plan::text, 'CAST\((''\w+'') AS [\w.]+\)', '\1', 'g'), ', ?"keepsTypes": ?true', '', 'g')::json,
    storage = regexp_replace(storage::text, '"the cast to [^"]*": ?"\w*", ?|, ?"the cast to [^"]*": ?"\w*"', '', 'g')::json
  RETURNING concat(plan, storage) AS stored`;

test('after an upgrade, only an index whose stored way compared a value as another type is rebuilt', async () => {
  const mappings = Object.fromEntries(Object.entries(QUERIES).map(([index, query]) => [index, mappingOf(query)]));
  const project = await createProject({
    schema: `${SCHEMA}; INSERT INTO roots VALUES (1, 1, 1, NULL, NULL, 'b')`,
    mappings,
  });
  await project.ok('run --setup --once');
  expect(JSON.stringify(await project.sql(AS_BEFORE))).not.toMatch(/CAST|keepsTypes|the cast to/);
  await project.sql('INSERT INTO b VALUES (1, 1, 1)');

  const run = await project.start();
  for (const statement of ['SELECT', 'INSERT INTO b VALUES (2, 1, 1)']) {
    await project.sql(statement);
    await run.wait();
    for (const [index, query] of Object.entries(QUERIES)) await project.expectIndex(index, oracleOf(query));
  }
  const { indexes } = await (await run.fetch('/status')).json();
  expect(Object.fromEntries(indexes.map(({ name, live }) => [name, live.reason]))).toEqual({
    wrong: expect.stringMatching(/as another type/),
    literal: 'first load',
    wider: 'first load',
  });
});
