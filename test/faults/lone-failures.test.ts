import { expect, onTestFinished, test, vi } from 'vitest';
import { LoneFailures } from '../../indexer/reconcile/lone-failures.js';

/** The first second at which an index that fails until `ownEnd` counts as failing alone. The server is away until `outageEnd`. */
async function loneAt(outageEnd, ownEnd) {
  let second = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => 1000 * second);
  onTestFinished(() => clock.mockRestore());
  const lone = new LoneFailures({ takesWrites: async () => second >= outageEnd }, () => [{ index: 'other' }]);
  for (; second < ownEnd; second++) if (await lone.isLone({ index: 'own' }, { since: 0, bug: false })) return second;
  return undefined;
}

test('an index that fails beside a sound one fails alone after 20 s', async () => {
  expect(await loneAt(0, 60)).toBe(21);
});

test('an outage of any length breaks no index that recovers a few seconds after the others', async () => {
  const broken = [];
  for (let end = 1; end < 90; end++) if (await loneAt(end, end + 8)) broken.push(end);
  expect(broken).toEqual([]);
});
