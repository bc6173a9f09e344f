import { expect, test } from 'vitest';
import { describeWithoutValues, faultOfItem } from '../../indexer/search/write/write-errors.js';
import { takeDueLetters } from '../../indexer/state/dead-letters.js';
import { Store } from '../../indexer/state/store.js';
import { createProject } from '../support/project.js';

const notReady = { type: 'illegal_argument_exception', reason: 'Model not ready yet.' };

test.each([
  [429, { type: 'cluster_block_exception' }, 'server'],
  [500, { type: 'exception', header: { processor_type: 'text_embedding' }, caused_by: notReady }, 'server'],
  [400, { type: 'document_parsing_exception', caused_by: notReady }, 'document'],
  [400, { type: 'illegal_argument_exception', reason: 'unable to convert [Model not ready]' }, 'document'],
  [500, { type: 'fail_processor_exception', header: { processor_type: 'fail' } }, 'document'],
  [429, { type: 'circuit_breaking_exception' }, 'unclear'],
  [404, { type: 'resource_not_found_exception' }, 'unclear'],
])('an item with %i and %j is judged as: %s', (status, error, fault) => {
  expect(faultOfItem(status, error)).toBe(fault);
});

test.each([
  ['cannot read ann@example.org in [mail]', 'cannot read *** in [mail]'],
  ['bad input \'says "hello" at len...\' of 4111111111', 'bad input \'***"***"***\' of ***'],
  [
    'shard [0] is away, request: [BulkShardRequest [[i][0]] containing [index {[i][7], source[{"ma',
    'shard [0] is away',
  ],
])('the log gets %j without values', (reason, logged) => {
  const json = JSON.stringify({ mail: 'ann@example.org', note: 'says "hello" at length', card: 4111111111, n: 0 });
  expect(describeWithoutValues({ type: 't', reason }, json)).toBe(`t: ${logged}`);
});

test('a dead letter comes due within a minute, and then ever more slowly', async () => {
  const project = await createProject({
    schema: `CREATE TABLE items (id int PRIMARY KEY, n int); INSERT INTO items VALUES (1, 0), (2, 1), (3, 1)`,
    mappings: { items: 'table: items\nfields: { share: { sql: 1 / n } }' },
  });
  await project.ok('run --setup --once');
  const store = new Store({ query: (text, values) => project.sql(text, values) }, 'aftercommit');
  const [{ generation }] = await store.query('SELECT generation FROM state.dead_letters');
  const dueAfter = async (seconds) => {
    const then = `now() - interval '${seconds} s'`;
    await store.query(
      `UPDATE state.dead_letters SET failed_at = ${then}, retried_at = CASE WHEN retries > 0 THEN ${then} END`,
    );
    return (await takeDueLetters(store, generation, 10, { removes: false })).length;
  };

  const due = [];
  for (const seconds of [0, 25, 25, 45, 45, 85]) due.push(await dueAfter(seconds));

  expect(due).toEqual([0, 1, 0, 1, 0, 1]);
});
