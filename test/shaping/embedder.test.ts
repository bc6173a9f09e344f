import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Embedder } from '../../indexer/embed/embedder.js';
import { inputOf, textsOf } from '../../indexer/embed/texts.js';
import { Vectors } from '../../indexer/embed/vectors.js';
import { SearchServer } from '../../indexer/search/server.js';
import { searchConfig } from '../../indexer/search/config.js';
import { parseExactly } from '../../indexer/search/same-json.js';
import { createProject, until } from '../support/project.js';
import { KEY, startProvider, vectorOf } from './provider.js';

const SMALL = { model: 'small' };
const numbered = (count, stem = 'text') => Array.from({ length: count }, (_, at) => `${stem} ${at}`);

async function open() {
  const provider = await startProvider();
  const embedder = new Embedder({ url: provider.env.EMBEDDINGS_URL, apiKey: KEY, batchSize: 64, concurrency: 2 });
  onTestFinished(() => embedder.close());
  const embed = async (texts, model = SMALL) => {
    const all = new Map();
    await embedder.embedAll(model, texts, async (answers) => answers.forEach((one, text) => all.set(text, one)));
    return texts.map((text) => all.get(text).reason ?? [...all.get(text)]);
  };
  return { provider, embedder, embed };
}

test('requests keep to the limits of texts, bytes and concurrency, and answers are matched by index', async () => {
  const { provider, embed } = await open();
  provider.intercept = () => new Promise((resolve) => setTimeout(resolve, 5));
  const jobs = [numbered(200), numbered(64, 'x'.repeat(7900)), numbered(70, 'a'), numbered(70, 'b')];
  expect(await Promise.all(jobs.map((texts) => embed(texts)))).toEqual(
    jobs.map((texts) => texts.map((text) => vectorOf(text))),
  );
  expect(Math.max(...provider.requests.map(({ input }) => input.length))).toBe(64);
  expect(Math.max(...provider.requests.map(({ input }) => input.join('').length))).toBeLessThanOrEqual(250_000);
  expect(provider.mostAtOnce).toBeLessThanOrEqual(2);
});

test('nothing is asked until Retry-After has passed', async () => {
  const { provider, embed } = await open();
  provider.intercept = () => (provider.requests.length === 1 ? [429, 'slow down', { 'retry-after': '1' }] : undefined);
  await until('the vector', () => embed(['one']));
  expect(provider.requests).toHaveLength(2);
  expect(provider.requests[1].at - provider.requests[0].at).toBeGreaterThanOrEqual(1000);
});

test('a 400 is blamed on a text only if another passes, and a text that is too long is halved', async () => {
  const { provider, embed } = await open();
  provider.intercept = () => [400, 'no such model'];
  await expect(embed(numbered(4))).rejects.toMatchObject({ server: 'embeddings', misconfigured: true });
  provider.intercept = ({ input }) => {
    if (input.some((text) => text.length > 300)) return [500, 'input (900 tokens) is too large to process'];
    return input.includes('bad') ? [400, 'invalid'] : undefined;
  };
  expect(await embed(['good', 'bad', 'x'.repeat(1000)])).toEqual([
    vectorOf('good'),
    expect.stringContaining('invalid'),
    vectorOf('x'.repeat(250)),
  ]);
  await expect(embed(['good'], { ...SMALL, dimensions: 64 })).rejects.toThrow('gives 32 dimensions, and not 64');
});

test('jobs that overlap share a text, and one that was paid for outlasts a cache that takes no writes', async () => {
  const { provider, embedder } = await open();
  const project = await createProject();
  const search = new SearchServer(searchConfig({ url: project.search.url }), new AbortController().signal);
  onTestFinished(() => search.close());
  const vectors = new Vectors(search, embedder, 'items', project.alias('items'));
  await Promise.all([100, 150, 120].map((count) => vectors.get(SMALL, numbered(count))));
  expect(provider.embedded.splice(0).sort()).toEqual(numbered(150).sort());

  const block = (on) => project.search.request('PUT', `/${vectors.cache.name}/_settings`, { 'index.blocks.write': on });
  await block(true);
  for (const attempt of [1, 2]) await expect(vectors.get(SMALL, ['new']), `${attempt}`).rejects.toThrow('Cannot write');
  await block(false);
  expect([...(await vectors.get(SMALL, ['new'])).answers.get('new')]).toEqual(vectorOf('new'));
  expect(provider.embedded).toEqual(['new']);
});

test('the text is the values at the paths, flattened, without nulls, and cut at a whole character', () => {
  const document = parseExactly(
    '{"a":"x","tags":[{"name":"t"},{"name":null},{"name":["u"]}],"b.c":{"d":19.90},"n":9007199254740993,"e":" "}',
  );
  expect(textsOf({ from: ['tags.name', 'a', 'none', 'b.c.d', 'n'] }, document)).toEqual([
    't\nu\nx\n19.9\n9007199254740993',
  ]);
  expect(textsOf({ from: ['e', 'none'] }, document)).toEqual([]);
  expect(inputOf('p', '😀'.repeat(3000))).toBe(`p${'😀'.repeat(1999)}`);
});

test('chunks keep every character but spaces, and none is longer than asked', () => {
  const text = fc.string({ unit: fc.constantFrom('a', 'b', ' ', '. ', '\n', '😀'), maxLength: 80 });
  fc.assert(
    fc.property(text, fc.integer({ min: 1, max: 20 }), (body, chunk) => {
      const pieces = textsOf({ from: ['body'], chunk }, { body });
      expect(pieces.join('').replace(/\s/g, '')).toBe(body.replace(/\s/g, ''));
      expect(pieces.filter((piece) => [...piece].length > chunk || !piece.isWellFormed())).toEqual([]);
    }),
  );
});

test.each([
  ['10 texts a request', 'text', ({ length }) => length > 10 && [400, 'batch size is invalid']],
  ['10 texts, as a 500', 'text', ({ length }) => length > 10 && [500, 'internal error']],
  [
    '40,000 bytes, as a 429',
    'x'.repeat(2000),
    (input) => input.join('').length > 40_000 && [429, 'Request too large for small on tokens per min'],
  ],
])('a limit of %s is found, and remembered', async (_, stem, refusal) => {
  const { provider, embed } = await open();
  provider.intercept = ({ input }) => refusal(input) || undefined;
  const texts = numbered(640, stem);

  expect(await until('the vectors', () => embed(texts), 5000)).toEqual(texts.map((text) => vectorOf(text)));

  expect(provider.requests.filter(({ input }) => refusal(input)).length).toBeLessThan(10);
  expect(provider.embedded).toHaveLength(640);
});

test('where a provider fails by chance, a run of bad luck blames no text', async () => {
  const { provider, embed } = await open();
  const failures = { unlucky: 2, jinxed: 5 };
  provider.intercept = ({ input }) => (failures[input[0]]-- > 0 ? [500, 'internal error'] : undefined);
  for (const text of Object.keys(failures)) expect(await until(text, () => embed([text]))).toEqual([vectorOf(text)]);
});

test('a limit on the rate is blamed on no text, and shrinks no request', async () => {
  const { provider, embed } = await open();
  provider.intercept = ({ input }) => (input[0] === 'aftercommit' ? undefined : [429, 'Rate limit reached']);
  for (const attempt of [1, 2]) await expect(embed(numbered(2)), `${attempt}`).rejects.toThrow('429');

  provider.intercept = () => undefined;
  await embed(numbered(64));
  expect(provider.requests.at(-1).input).toHaveLength(64);
});

test("a reason is read from Gemini's list, and a text is cut for its length whatever the words for that", async () => {
  const { provider, embed } = await open();
  provider.intercept = () => [
    400,
    [{ error: { code: 400, message: 'API key not valid. Please pass a valid API key.' } }],
  ];
  await expect(embed(['one'])).rejects.toThrow(/API key not valid.*Check EMBEDDINGS_API_KEY/);

  for (const words of ['Input length 900 exceeds maximum allowed token size 512', 'no can do']) {
    provider.intercept = ({ input }) => (input[0].length > 300 ? [400, words] : undefined);
    expect(await embed(['y'.repeat(1000)])).toEqual([vectorOf('y'.repeat(250))]);
  }
});
