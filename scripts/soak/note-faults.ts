/** Faults under which an index must fail closed: be right whenever it is green, and lose deleted rows while it is red. */
import { until } from '../product/cli-process.js';
import type { Fault, Scene } from './faults.js';
import { type Answer, NOTES, renewNote, WRITTEN } from './notes.js';

function sql({ rig }: Scene, text: string): Promise<unknown> {
  return until('a statement on the notes', () => rig.database.sql(text));
}

function check({ rig, notes }: Scene, seconds: number): Promise<Answer> {
  return notes.check(() => rig.askToWait(`index=notes&timeout=${seconds}`));
}

/** An earlier fault may still be passing. */
export async function expectGreen(scene: Scene): Promise<void> {
  await until('the notes to be green', async () => {
    const { status, text } = await check(scene, 120);
    if (status === 200) return true;
    scene.notes.passingReds.add(text);
    throw new Error(text);
  });
}

/** `spoil` makes the index wrong or incomplete for as long as `mend` has not run. */
function spoiling(spoil: (scene: Scene) => unknown, mend: (scene: Scene) => unknown): Fault {
  return async (scene) => {
    const id = scene.random.between(WRITTEN + 1, NOTES);
    await expectGreen(scene);
    await spoil(scene);
    if ((await check(scene, 3)).status === 200)
      scene.notes.violations.push('The notes are spoilt, and a wait gives 200');
    await sql(scene, `DELETE FROM notes WHERE id = ${id}`);
    await scene.notes.expectToLeave(id);
    await mend(scene);
    await sql(scene, renewNote(id));
    await expectGreen(scene);
  };
}

/** So that a statement whose answer was lost can be sent again. */
function ifColumn(condition: string, statement: string): Fault {
  const found = `SELECT FROM pg_attribute WHERE attrelid = 'notes'::regclass AND ${condition}`;
  return (scene) => sql(scene, `DO $$BEGIN IF EXISTS (${found}) THEN ALTER TABLE notes ${statement}; END IF; END$$`);
}

async function writeFromOutside(scene: Scene): Promise<void> {
  const { rig, notes, random } = scene;
  const id = random.between(WRITTEN + 1, NOTES);
  const path = `/${notes.alias}/_doc/${id}`;
  await expectGreen(scene);
  notes.editedByHand.add(String(id));
  await rig.search.request('POST', `/${notes.alias}/_update/${id}`, { doc: { title: 'edited' } });
  // As after a few more updates, after hundreds, or after a writer with versions of its own.
  const [, stored = '0'] = /"_version":(\d+)/.exec(await (await fetch(rig.search.url + path)).text()) ?? [];
  const version = BigInt(stored) + BigInt(random.pick([10, 1500, 10 ** 12]));
  await rig.search.request('PUT', `${path}?version_type=external&version=${version}`, { title: 'edited again' });
  await sql(
    scene,
    random.pick([
      renewNote(id),
      `DELETE FROM notes WHERE id = ${id}`,
      `UPDATE notes SET shared = false WHERE id = ${id}`,
    ]),
  );
  await expectGreen(scene);
  await sql(scene, renewNote(id));
}

export const NOTE_FAULTS: Record<string, Fault> = {
  'many rows fail': spoiling(
    (scene) => sql(scene, `UPDATE notes SET title = NULL WHERE id > ${NOTES - 50}`),
    (scene) => sql(scene, `UPDATE notes SET title = 'Mended' WHERE id > ${NOTES - 50}`),
  ),
  'a mapped column is renamed': spoiling(
    ifColumn(`attname = 'title'`, 'RENAME title TO heading'),
    ifColumn(`attname = 'heading'`, 'RENAME heading TO title'),
  ),
  'a column gets a type that the index rejects': spoiling(
    ifColumn(`attname = 'rank' AND atttypid = 'int'::regtype`, `ALTER rank TYPE text USING 'A-' || rank`),
    ifColumn(
      `attname = 'rank' AND atttypid = 'text'::regtype`,
      'ALTER rank DROP DEFAULT, ALTER rank TYPE int USING 1, ALTER rank SET DEFAULT 1',
    ),
  ),
  'the provider is away': spoiling(
    (scene) => {
      scene.rig.provider.intercept = () => [503, 'injected'];
      return sql(scene, `${renewNote(NOTES)}; ${renewNote(NOTES - 1)}`);
    },
    ({ rig }) => (rig.provider.intercept = () => undefined),
  ),
  'another writer changes a document': writeFromOutside,
};
