import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { openProject } from '../support/project.js';
import { ORACLE, PARENTS, cureAfter } from './parents.js';

let project, run;

beforeAll(async () => {
  project = await openProject(PARENTS);
  run = await project.start();
});

afterAll(() => project.close());

describe('no rebuild follows', () => {
  test.each([
    ['a new unmapped column', `ALTER TABLE kinds ADD extra text DEFAULT 'x'`],
    ['a rewrite of an unmapped column', 'ALTER TABLE kinds ALTER spare TYPE bigint'],
    ['a dropped unmapped column', 'ALTER TABLE kinds DROP spare'],
    ['VACUUM FULL', 'VACUUM FULL kinds, parents'],
    ['SET NOT NULL', 'ALTER TABLE kinds ALTER name SET NOT NULL'],
    [
      'a new index, a comment and a grant',
      `CREATE INDEX ON kinds (name); COMMENT ON TABLE kinds IS 'x'; GRANT SELECT ON kinds TO PUBLIC`,
    ],
    ['a new foreign key', 'ALTER TABLE parents ADD CONSTRAINT kind FOREIGN KEY (kind_id) REFERENCES kinds'],
    ['a dropped foreign key', 'ALTER TABLE parents DROP CONSTRAINT kind'],
    ['a new enum label', `ALTER TYPE mood ADD VALUE 'calm'`],
    ['an empty new partition of a root', 'CREATE TABLE parents_2 PARTITION OF parents FOR VALUES FROM (20) TO (30)'],
    ['an empty new partition of a child', 'CREATE TABLE children_2 PARTITION OF children FOR VALUES FROM (20) TO (30)'],
    ['the first rows of those', 'INSERT INTO parents VALUES (21, 1); INSERT INTO children VALUES (21, 21)'],
    [
      'rows in a partition that their transaction created',
      'CREATE TABLE parents_3 PARTITION OF parents FOR VALUES FROM (30) TO (40); INSERT INTO parents VALUES (31, 2)',
    ],
    [
      'rows that move between partitions',
      'UPDATE parents SET id = 12 WHERE id = 2; UPDATE children SET id = 3 WHERE id = 21',
    ],
  ])('%s', async (_, change) => {
    expect(await cureAfter(project, run, change)).toEqual({});
  });
});

describe('a repair in place, with its reason, follows', () => {
  test.each([
    ['TRUNCATE of a partition of the root', 'TRUNCATE parents_3', /TRUNCATE of ".*parents/],
    [
      'TRUNCATE of a child',
      'TRUNCATE children; INSERT INTO children VALUES (1, 1), (11, 1)',
      /TRUNCATE of ".*children/,
    ],
    ['TRUNCATE of the root', 'TRUNCATE parents; INSERT INTO parents VALUES (1, 1), (11, 2), (21, 1)', /TRUNCATE/],
    ['a detached partition', 'ALTER TABLE parents DETACH PARTITION parents_1', /parents_1.*detached/],
    [
      'a partition attached with rows',
      'ALTER TABLE parents ATTACH PARTITION parents_1 FOR VALUES FROM (10) TO (20)',
      /parents_1.*attached/,
    ],
    ['a dropped partition of the root', 'DROP TABLE parents_2', /parents_2.*dropped/],
    ['a dropped partition of a child', 'DROP TABLE children_1', /children_1.*dropped/],
    [
      'a new partition of a child whose link changed before it had its identity',
      `CREATE TABLE children_3 PARTITION OF children FOR VALUES FROM (30) TO (40); INSERT INTO children VALUES (31, 1);
       UPDATE children SET parent_id = 11 WHERE id = 31`,
      /children.*logged without/,
    ],
  ])('%s', async (_, change, reason) => {
    expect(await cureAfter(project, run, change)).toEqual({ repair: expect.stringMatching(reason) });
  });
});

describe('a rebuild, with its reason, follows', () => {
  test.each([
    [
      'a table swapped by rename',
      `CREATE TABLE next (LIKE kinds INCLUDING ALL); INSERT INTO next SELECT id, 'swapped', size, mood FROM kinds;
       ALTER TABLE kinds RENAME TO former; ALTER TABLE next RENAME TO kinds`,
      /kinds" was replaced/,
    ],
    ['a rewrite of a mapped column', 'ALTER TABLE kinds ALTER size TYPE int USING size * 10', /"size".*rewritten/],
    [
      'a mapped column that is dropped and added',
      'ALTER TABLE kinds DROP size, ADD size int DEFAULT 3',
      /"size".*replaced/,
    ],
    ['a renamed enum label', `ALTER TYPE mood RENAME VALUE 'glad' TO 'happy'`, /enum label "glad"/],
    ['a deleted index', (index) => project.search.request('DELETE', `/${index}`), /deleted/],
    [
      'a removed alias',
      (index) => project.search.request('DELETE', `/${index}/_alias/${project.alias('parents')}`),
      /alias/,
    ],
  ])('%s', async (_, change, reason) => {
    expect(await cureAfter(project, run, change)).toEqual({ rebuild: expect.stringMatching(reason) });
  });

  test('and none of these touches another index, or leaves one behind', async () => {
    expect((await indexStatus(run, 'others')).live.reason).toBe('first load');
    await expect.poll(() => project.indexes(), { timeout: 30_000 }).toHaveLength(2);
  });
});

describe('at a start', () => {
  async function restart(meanwhile) {
    const before = (await indexStatus(run, 'parents')).live.index;
    await run.stop();
    await meanwhile();
    run = await project.start();
    await run.wait();
    await project.expectIndex('parents', ORACLE);
    const { index, reason } = (await indexStatus(run, 'parents')).live;
    return index === before ? undefined : reason;
  }

  test('a comment in the mapping causes no rebuild', async () => {
    expect(await restart(() => project.map('parents', `# A comment\n${PARENTS.mappings.parents}`))).toBeUndefined();
  });

  test('a changed mapping causes a rebuild', async () => {
    const changed = `${PARENTS.mappings.parents}settings: { number_of_shards: 2 }`;
    expect(await restart(() => project.map('parents', changed))).toBe('the mapping changed');
  });

  test('DDL while nothing ran causes a rebuild', async () => {
    expect(await restart(() => project.sql('ALTER TABLE kinds ALTER size TYPE bigint USING 4'))).toMatch(/"size"/);
  });
});
