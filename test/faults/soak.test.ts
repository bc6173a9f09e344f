import { expect, inject, test } from 'vitest';
import { soak } from '../../scripts/soak/soak.js';

test('a short soak under random writers and faults ends with no difference', { timeout: 300_000 }, async () => {
  const lines = [];
  const searchUrl = inject('servers').elasticsearch;
  const result = await soak({ seed: 1, seconds: 25, searchUrl, log: (line) => lines.push(line) });

  expect(result.differences, lines.join('\n')).toEqual([]);
  expect(result.transactions).toBeGreaterThan(0);
  expect(result.documentsRead).toBeGreaterThan(0);
  expect(Object.keys(result.faults)).not.toEqual([]);
});
