import { expect, test } from 'vitest';
import { startProvider, vectorOf } from '../shaping/provider.js';
import { createProject } from '../support/project.js';
import { ask, soon } from './people.js';

const SECRET = 'Zoë Quux owes 4711';

async function posts() {
  const provider = await startProvider();
  const project = await createProject({
    schema: `CREATE TABLE posts (id int PRIMARY KEY, body text, readers text);
      INSERT INTO posts SELECT i, 'text ' || i, 'all' FROM generate_series(1, 20) i`,
    mappings: {
      posts: 'table: posts\nfields: { body: , readers: , meaning: { embed: { from: body, model: small } } }',
      plain: 'table: posts\nfields: [body]',
    },
    env: provider.env,
  });
  return { provider, project, run: await project.start() };
}

function expectSoon(project, id, document) {
  return soon('the document', async () => {
    expect(await project.get('posts', id)).toEqual(document);
    return true;
  });
}

test.each(['fails', 'hangs'])(
  'while the provider %s, a document is written at once, and its vector is owed',
  async (how) => {
    const { provider, project, run } = await posts();
    let comeBack;
    const back = new Promise((resolve) => (comeBack = resolve));
    provider.intercept = ({ input }) =>
      how === 'hangs' ? back : [500, `cannot embed ${JSON.stringify(input)} or "${input[0].slice(0, 7)}…"`];

    await project.sql(`UPDATE posts SET body = '${SECRET}' WHERE id = 1`);
    await expectSoon(project, 1, { body: SECRET, readers: 'all', meaning: null });
    await project.sql(`UPDATE posts SET readers = 'none' WHERE id = 1`);
    await expectSoon(project, 1, { body: SECRET, readers: 'none', meaning: null });

    expect(await run.wait('index=plain')).toEqual({ deadLetters: 0 });
    expect((await ask(run, '/wait?index=posts&timeout=1.5')).status).toBe(504);
    if (how === 'fails') {
      const open = await soon(
        'the cause',
        async () => (await ask(run, '/readyz')).text.match(/.*answered 500.*cannot embed.*/)?.[0],
      );
      expect(open + run.stderr).not.toMatch(/Zoë|Quu|owes 4711/);
    }

    // The debt outlives its process.
    await run.stop('SIGKILL');
    provider.intercept = () => undefined;
    comeBack();
    expect(await (await project.start()).wait()).toEqual({ deadLetters: 0 });
    expect((await project.get('posts', 1)).meaning.map(Math.fround)).toEqual(vectorOf(SECRET));
  },
);

test('a text that is refused for good leaves a null vector and a letter, and is not waited for', async () => {
  const { provider, project, run } = await posts();
  provider.intercept = ({ input }) => (input.includes(SECRET) ? [400, 'flagged'] : undefined);

  await project.sql(`UPDATE posts SET body = '${SECRET}', readers = 'none' WHERE id = 1`);
  expect(await run.wait()).toEqual({ deadLetters: 1 });
  expect(await project.get('posts', 1)).toEqual({ body: SECRET, readers: 'none', meaning: null });

  await project.sql(`UPDATE posts SET body = 'harmless' WHERE id = 1`);
  expect(await run.wait()).toEqual({ deadLetters: 0 });
});
