import { expect, test } from 'vitest';
import { jobFor } from '../../indexer/documents/job.js';
import { PAGE_BYTES, PageRoom } from '../../indexer/documents/page-room.js';
import { articles, MAPPING, reasons, valuesOf, WITH_TRANSFORM } from './articles.js';

const INDEXES = ['a', 'b', 'c', 'd'];

test('transforms share three threads, where one that ends its thread costs only its document, and no old file runs', async () => {
  const project = await articles({ env: { AFTERCOMMIT_TRANSFORM_TIMEOUT: '2' } });
  project.write('mappings/lib/version.mjs', 'export default 1;');
  for (const index of INDEXES) {
    project.map(index, `${MAPPING}transform: ./${index}.mjs`);
    project.write(
      `mappings/${index}.mjs`,
      `import { threadId } from 'node:worker_threads';
       import version from './lib/version.mjs';
       console.log('in thread', threadId);
       export default async ({ title }) => {
         if (title === '${index} loops') for (;;);
         if (title === '${index} exits') process.exit(3);
         await new Promise((resolve) => setTimeout(resolve, 50));
         return { title, version, by: '${index}' };
       };`,
    );
  }
  const run = await project.start();
  expect(new Set(run.stderr.match(/in thread \d+/g)).size).toBe(3);

  project.write('mappings/lib/version.mjs', 'export default 2;');
  await project.ok('reindex');
  await project.sql(`INSERT INTO articles (id, title) VALUES (4, 'a loops'), (5, 'c exits')`);
  expect(await run.wait()).toEqual({ deadLetters: 2 });
  const titles = { 1: 'one', 2: 'two', 3: 'three', 4: 'a loops', 5: 'c exits' };
  for (const by of INDEXES) {
    const others = Object.entries(titles).filter(([, title]) => !title.startsWith(`${by} `));
    expect(await project.documents(by)).toEqual(
      Object.fromEntries(others.map(([id, title]) => [id, { title, version: 2, by }])),
    );
  }
});

test('large results are made a few at a time and a page at a time, and a long error is cut', async () => {
  const project = await articles({ mappings: { articles: `${WITH_TRANSFORM}mapping: { dynamic: false }` } });
  await project.sql('INSERT INTO articles (id) SELECT generate_series(4, 12)');
  project.write(
    'mappings/articles.mjs',
    `let pending = 0;
     export default async (_, { id }) => {
       console.log('pending', ++pending, 'with', id);
       await new Promise((resolve) => setTimeout(resolve, 10));
       pending--;
       if (id === '11') throw new Error('x'.repeat(1e6));
       return { size: id, blob: 'x'.repeat(id === '12' ? 11e6 : 2.5e6) };
     };`,
  );
  const run = await project.start('run --setup', { AFTERCOMMIT_LOG_LEVEL: 'debug' });
  expect(await run.wait()).toEqual({ deadLetters: 2 });
  expect(Object.keys(await valuesOf(project, 'size'))).toHaveLength(10);
  const { 11: thrown, 12: large } = await reasons(project);
  expect(thrown.length).toBeLessThan(3000);
  expect(large).toContain('too large');

  const [before] = run.stderr.split('A bulk request was answered');
  expect(before.match(/pending \d+/g).length).toBeLessThanOrEqual(4);
});

test('the pages of all tracks share their room, but small ones, live ones and a stuck track keep no other waiting', async () => {
  const room = new PageRoom(3);
  const ends = new Map();
  const start = (name, track, bytes, job = { patient: true }) =>
    void room.with(jobFor('g', { track, ...job }), bytes, () => new Promise((end) => ends.set(name, end)));
  const running = () => new Promise((resolve) => setImmediate(() => resolve([...ends.keys()])));

  start('stuck', 'a', 2.5 * PAGE_BYTES);
  start('its next', 'a', 2.5 * PAGE_BYTES);
  start('other', 'b', PAGE_BYTES);
  start('third', 'c', PAGE_BYTES);
  start('small', 'd', 1000);
  start('live', 'd', 5 * PAGE_BYTES, {});
  start('plain', undefined, PAGE_BYTES);
  expect((await running()).sort()).toEqual(['live', 'other', 'plain', 'small', 'stuck']);
  ends.get('other')();
  expect((await running()).slice(5)).toEqual(['third']);
  ends.get('stuck')();
  expect((await running()).slice(5)).toEqual(['third', 'its next']);
});
