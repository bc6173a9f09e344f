import { expect, test } from 'vitest';
import { createProject, until } from '../support/project.js';
import { byHand, statusOf } from './scene.js';

const NOTES = {
  schema: `CREATE TABLE notes (id int PRIMARY KEY, body text, size text DEFAULT '1', draft boolean DEFAULT false);
    INSERT INTO notes (id, body, draft) SELECT n, 'note ' || n, n % 100 = 0 FROM generate_series(1, 1200) n;
    UPDATE notes SET size = 'large' WHERE id = 7`,
  mappings: {
    notes:
      'table: notes\nwhere: NOT draft\nfields: { body:, size: { mapping: { type: integer } } }\nsettings: { number_of_shards: 3 }',
  },
};
const ORACLE = `SELECT id, json_build_object('body', body, 'size', size) AS doc FROM notes WHERE NOT draft AND id <> 7`;
const QUICK = { AFTERCOMMIT_AUDIT_RATE: '300000' };

const auditOf = async (run) => (await (await run.fetch('/status')).json()).indexes[0].audit;

/** One that begins after the call. */
async function wholeRound(run) {
  const { rounds = 0 } = (await auditOf(run)) ?? {};
  await until('a whole round', async () => (await auditOf(run))?.rounds >= rounds + 2);
}

test.each(['elasticsearch', 'opensearch'])(
  'on %s, the audit mends a hand edit, a stray and a removed document, and takes no change or dead letter for one',
  async (engine) => {
    const project = await createProject({ ...NOTES, engine });
    const run = await project.start('run --setup', QUICK);
    let isWriting = true;
    const writing = (async () => {
      for (let n = 0; isWriting; n++)
        await project.sql(
          `UPDATE notes SET body = body || '!', draft = ${n % 3 === 0} WHERE id = ${8 + ((n * 37) % 1000)}`,
        );
    })();
    await wholeRound(run);
    await project.sql('CREATE TEMP TABLE kept AS TABLE notes; TRUNCATE notes; INSERT INTO notes TABLE kept');
    await wholeRound(run).finally(() => (isWriting = false));
    await writing;
    await run.wait();
    expect(await auditOf(run)).toMatchObject({ differences: 0, latest: null });

    await byHand(project, 'notes', 1, { body: 'edited' });
    await byHand(project, 'notes', 1199);
    await byHand(project, 'notes', 1200, { body: 'a draft' });
    await byHand(project, 'notes', 'stray', { body: 'no row' });
    await wholeRound(run);
    await run.wait();
    await project.expectIndex('notes', ORACLE);
    expect(await run.metric('audit_differences_total')).toBe(4);
    expect(await run.metric('audit_documents_total')).toBeGreaterThan(2000);
    expect((await project.ok('status')).stdout).toMatch(/audit: \d+% of round \d+, 4 found wrong and mended/);
  },
);

test('several in a page start one repair a day, which holds up no wait, and a round goes on after a restart', async () => {
  const project = await createProject(NOTES);
  await project.ok('run --setup --once');
  const spoil = () => Promise.all([1, 2, 3, 4, 5, 6].map((id) => byHand(project, 'notes', id, { body: 'edited' })));
  await spoil();
  await byHand(project, 'notes', 1199);
  // The repair would take twenty minutes, and the next page waits for it.
  const first = await project.start('run', { ...QUICK, AFTERCOMMIT_REPAIR_RATE: '1' });
  await until('the repair', async () => (await first.metric('repairs_total')) === 1);
  await project.sql(`UPDATE notes SET body = 'new' WHERE id = 2`);
  await first.wait();
  expect(await statusOf(project)).toMatchObject({
    state: 'repairing',
    audit: { done: 500, differences: 6 },
  });
  await first.stop();

  const run = await project.start('run', QUICK);
  await until('the round to end', async () => (await auditOf(run)).rounds > 0);
  await run.wait();
  await project.expectIndex('notes', ORACLE);
  expect(await auditOf(run)).toMatchObject({ differences: 6 });
  await spoil();
  await until('them to be found', async () => (await auditOf(run)).differences === 12);
  await wholeRound(run);
  expect(run.stderr).not.toContain('repairing in place');
});
