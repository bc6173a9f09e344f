import { join } from 'node:path';
import { expect, test } from 'vitest';
import { fixture, FORMATS } from '../../scripts/released/scene.js';
import { readSurface } from '../../scripts/released/surface.js';
import { startProvider } from '../shaping/provider.js';
import { createProject } from '../support/project.js';

/** No manual has named these. The changelog gives what took their place. */
const WITHDRAWN = /\.comparedContent\b/;

test('every released command, flag, variable, route, metric, JSON key, mapping key and export is still there', async () => {
  const project = await createProject({ redis: true, env: (await startProvider()).env });

  const today = await readSurface(project, join(import.meta.dirname, '..', '..'));

  const released = FORMATS.flatMap((format) => fixture('surface.txt', format).trim().split('\n'));
  expect(released.filter((line) => !today.includes(line) && !WITHDRAWN.test(line))).toEqual([]);
});
