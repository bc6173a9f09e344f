import { expect, test } from 'vitest';
import { createProject } from '../support/project.js';

const mapping = (zone: string) => `table: readings
timeZone: ${zone}
routing: at
where: at < '2024-03-02' OR at = 'infinity'
fields:
  at:
  day: { sql: at::date }
  span: { sql: "tstzrange(at, at, '[]')" }
  holiday: { sql: (SELECT min(name) FROM holidays h WHERE h.day = readings.at::date) }
`;

test("SQL runs under each mapping's own zone, and dates in documents, ids and routing stay in UTC", async () => {
  const project = await createProject({
    schema: `CREATE TABLE readings (at timestamptz PRIMARY KEY);
      CREATE TABLE holidays (day date PRIMARY KEY, name text);
      INSERT INTO readings VALUES ('2024-02-29 20:00:00.5Z'), ('2024-03-01 20:00Z')`,
    mappings: { tokyo: mapping('Asia/Tokyo'), lima: mapping('America/Lima') },
    env: { AFTERCOMMIT_CONCURRENCY: '1' },
  });
  const reading = (at: string, day: string, holiday = null) => ({ at, day, span: { gte: at, lte: at }, holiday });
  const [first, second] = ['2024-02-29T20:00:00.5+00:00', '2024-03-01T20:00:00+00:00'];
  const run = await project.start();
  await project.sql(`INSERT INTO holidays VALUES ('2024-03-01', 'Spring')`);
  await run.wait();
  expect(await project.documents('tokyo')).toEqual({
    '2024-02-29 20:00:00.5+00': reading(first, '2024-03-01', 'Spring'),
  });
  expect(await project.documents('lima')).toEqual({
    '2024-02-29 20:00:00.5+00': reading(first, '2024-02-29'),
    '2024-03-01 20:00:00+00': reading(second, '2024-03-01', 'Spring'),
  });
  const found = await fetch(`${project.search.url}/${project.alias('tokyo')}/_search`).then((reply) => reply.json());
  expect(found.hits.hits[0]._routing).toBe('2024-02-29 20:00:00.5+00');
  expect(JSON.parse((await project.ok('preview tokyo')).stdout)).toEqual(reading(first, '2024-03-01', 'Spring'));

  await project.sql(`DELETE FROM readings; INSERT INTO readings VALUES ('infinity')`);
  await run.wait();
  expect(Object.keys(await project.documents('tokyo'))).toEqual(['infinity']);
});
