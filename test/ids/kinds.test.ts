import { expect, test } from 'vitest';
import { createProject } from '../support/project.js';

const KINDS = {
  // The id is in UTC, whatever the zone.
  slots: [
    `timeZone: Asia/Tokyo\nid: [at, day]\nquery: SELECT at, at::date AS day, count(*)::int AS n FROM visits GROUP BY at\nfields: [n]`,
    `SELECT coalesce(at || '|' || (at AT TIME ZONE 'Asia/Tokyo')::date, '\\N|\\N') AS id, json_build_object('n', count(*)) AS doc FROM visits GROUP BY at`,
  ],
  mails: [
    `id: { template: 'mail:{mail}' }\nquery: SELECT mail::text, count(*)::int AS n FROM visits GROUP BY 1\nfields: [n]`,
    `SELECT 'mail:' || coalesce(mail::text, '\\N') AS id, json_build_object('n', count(*)) AS doc FROM visits GROUP BY mail::text`,
  ],
  shops: [
    `table: by_shop\nid: shop\nwhere: n > 1\nfields: { n:, name: { table: shops, join: { shop: id }, pluck: name } }`,
    `SELECT coalesce(shop::text, '\\N') AS id, json_build_object('n', n, 'name', name) AS doc FROM by_shop LEFT JOIN shops ON id = shop WHERE n > 1`,
  ],
  lines: [
    `id: [year, id, part]\nquery: SELECT year, id, part FROM visits, generate_series(1, shop) part\nfields: [part]`,
    `SELECT concat_ws('|', year, id, part) AS id, json_build_object('part', part) AS doc FROM visits, generate_series(1, shop) part`,
  ],
  everything: [
    `id: id\nquery: SELECT id, sum(n)::int AS n FROM (SELECT id, 1 AS n FROM shops UNION ALL SELECT shop, n FROM by_shop) rows GROUP BY id\nfields: [n]`,
    `SELECT coalesce(id::text, '\\N') AS id, json_build_object('n', count(*)) AS doc FROM (SELECT id FROM shops UNION ALL SELECT shop FROM visits) rows GROUP BY rows.id`,
  ],
};

test('keys of moments and of caseless texts, related rows of a group, a composite key, and partitions that come and go', async () => {
  const project = await createProject({
    schema: `
      CREATE EXTENSION citext;
      CREATE TABLE shops (id int PRIMARY KEY, name text);
      CREATE TABLE visits (year int, id int, shop int, mail citext, at timestamptz, PRIMARY KEY (year, id)) PARTITION BY LIST (year);
      CREATE TABLE early PARTITION OF visits FOR VALUES IN (1);
      CREATE TABLE late PARTITION OF visits FOR VALUES IN (2);
      CREATE VIEW by_shop WITH (security_barrier) AS SELECT shop, count(*)::int AS n FROM visits GROUP BY shop;
      INSERT INTO shops VALUES (1, 'north'), (2, 'south');
      INSERT INTO visits VALUES (1, 1, 1, 'Ann', '2020-01-01 20:00Z'), (1, 2, 1, 'ann', '2020-01-01 20:00Z'), (2, 1, 2, 'Bo', NULL),
        (2, 2, NULL, NULL, '2021-01-01 00:00:00.5Z'), (1, 3, NULL, 'ann', NULL)`,
    mappings: Object.fromEntries(Object.entries(KINDS).map(([index, [mapping]]) => [index, mapping])),
  });
  const run = await project.start();
  for (const change of [
    'SELECT',
    `UPDATE visits SET mail = 'ANN', shop = 2, at = '2020-01-01 10:00Z' WHERE (year, id) = (1, 1); UPDATE shops SET name = 'east'`,
    'UPDATE visits SET year = 2, shop = 3 WHERE id = 3; DELETE FROM shops WHERE id = 1',
    'ALTER TABLE visits DETACH PARTITION late',
    'ALTER TABLE visits ATTACH PARTITION late FOR VALUES IN (2)',
  ]) {
    await project.sql(change);
    expect(await run.wait()).toEqual({ deadLetters: 0 });
    for (const [index, [, oracle]] of Object.entries(KINDS)) await project.expectIndex(index, oracle);
  }
  await project.ok('verify');
});
