import { afterAll, beforeAll, expect, test } from 'vitest';
import { indexStatus } from '../support/inspect.js';
import { openProject } from '../support/project.js';

/**
 * Runs many cases on one database and one indexer. Each has a `name`, an `index`, a `schema` with rows, a `mapping`, the
 * `documents` of the first load, and `steps`: pairs of SQL and the documents that it changes (`undefined`: removes).
 */
export function testCases(cases, options = {}) {
  const shared = {};

  beforeAll(async () => {
    const mappings = Object.fromEntries(cases.map(({ index, mapping }) => [index, mapping]));
    shared.project = await openProject({ ...options, schema: cases.map(({ schema }) => schema).join(';'), mappings });
    await options.before?.(shared.project);
    shared.run = await shared.project.start();
  });

  afterAll(() => shared.project.close());

  test.each(cases.map((one) => [one.name, one]))('%s', async (_, { index, documents, steps }) => {
    const { project, run } = shared;
    const expected = { ...documents };
    expect(await project.documents(index), 'the first load').toEqual(expected);
    for (const [sql, changes] of steps) {
      for (const transaction of [sql].flat()) await project.sql(transaction);
      expect(await run.wait()).toEqual({ deadLetters: 0 });
      expect(await project.documents(index), String(sql)).toEqual(Object.assign(expected, changes));
    }
    // A rebuild would hide a fault of the stream.
    expect((await indexStatus(run, index)).live.reason).toBe('first load');
  });

  return shared;
}
