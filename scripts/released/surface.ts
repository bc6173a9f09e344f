import { until, type CliProcess } from '../product/cli-process.js';
import { packageExports } from './package-exports.js';
import { fixture, fixturePath, furnish, type Scene } from './scene.js';

const ROUTES = [
  'GET /healthz',
  'GET /readyz',
  'GET /metrics',
  'POST /wait',
  'POST /embed',
  'GET /status',
  'GET /status/history',
  'GET /',
];

const QUERY = JSON.stringify({ index: 'articles', text: 'ferns' });

/** Which of these there are depends on the system and on what Node has done so far. */
const OF_THE_PLATFORM = /^.*aftercommit_(nodejs_|process_(?!cpu|resident)).*$/gm;

/** Each key's path, with the type of its value. A null says nothing of the type. */
function keysOf(value: unknown, path: string): string[] {
  if (value === null) return [path];
  if (Array.isArray(value)) return [path, `${path}: array`, ...value.flatMap((item) => keysOf(item, `${path}[]`))];
  if (typeof value !== 'object') return [path, `${path}: ${typeof value}`];
  return [path, ...Object.entries(value).flatMap(([key, inner]) => keysOf(inner, `${path}.${key}`))];
}

/** Each value with its path. */
function valuesOf(value: unknown, path: string): string[] {
  if (typeof value !== 'object' || value === null) return [`${path} = ${JSON.stringify(value)}`];
  return Object.entries(value).flatMap(([key, inner]) => valuesOf(inner, `${path}.${key}`));
}

function matches(text: string, pattern: RegExp): string[] {
  return [...text.matchAll(pattern)].map(([whole, group]) => group ?? whole);
}

async function commands(scene: Scene, words: string[] = []): Promise<string[]> {
  const { stdout: help } = await scene.spawn([...words, '--help'].join(' ')).exited;
  const name = ['aftercommit', ...words].join(' ');
  const lines = [
    `command ${name}`,
    ...matches(help, /^ {2}(?:-\w, )?(--[\w-]+(?: <)?)/gm).map((flag) => `flag ${name} ${flag.replace('<', 'VALUE')}`),
    ...matches(help, /\[([A-Z]+_[A-Z_]+)/g).map((variable) => `variable ${variable}`),
  ];
  const listed = /^Commands:\n(.*?)(\n\n|$(?![^]))/ms.exec(help)?.[1] ?? '';
  for (const word of matches(listed, /^ {2}([a-z-]+)/gm))
    if (word !== 'help') lines.push(...(await commands(scene, [...words, word])));
  return lines;
}

async function printedJson(scene: Scene, args: string, variables = {}): Promise<unknown> {
  const { stdout, stderr } = await scene.spawn(args, variables).exited;
  if (!stdout) throw new Error(`${args} printed nothing: ${stderr}`);
  return JSON.parse(stdout);
}

async function mappingKeys(scene: Scene): Promise<string[]> {
  const variables = { AFTERCOMMIT_MAPPINGS: fixturePath('every-key') };
  return [
    ...valuesOf(await printedJson(scene, 'preview catalogue 1', variables), 'every-key document'),
    ...valuesOf(await printedJson(scene, 'preview catalogue --mapping', variables), 'every-key mapping'),
    ...valuesOf(await printedJson(scene, 'preview sections category-2', variables), 'later-keys document'),
    ...valuesOf(await printedJson(scene, 'preview sections --mapping', variables), 'later-keys mapping'),
  ];
}

async function routes(run: CliProcess): Promise<string[]> {
  const lines = [];
  for (const route of ROUTES) {
    const [method, path = ''] = route.split(' ');
    const response = await run.fetch(path, { method, body: path === '/embed' ? QUERY : undefined });
    const type = response.headers.get('content-type')?.split(';')[0];
    const text = await response.text();
    lines.push(`route ${route} ${response.status} ${type}`);
    if (type === 'application/json') lines.push(...keysOf(JSON.parse(text), `json ${route} $`));
  }
  return lines;
}

/** The event of the next commit, which `commit` makes. */
async function event(run: CliProcess, commit: () => Promise<unknown>): Promise<string[]> {
  const response = await run.fetch('/events');
  await commit();
  let text = '';
  for await (const chunk of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
    text += chunk;
    const data = /^data: (.*)\n/m.exec(text)?.[1];
    if (data) return keysOf(JSON.parse(data), 'json GET /events $');
  }
  throw new Error(`/events gave ${response.status}, and no event: ${text}`);
}

async function metrics(run: CliProcess): Promise<string[]> {
  const text = (await (await run.fetch('/metrics')).text()).replace(OF_THE_PLATFORM, '');
  const labelled = [...text.matchAll(/^(aftercommit_\w+)\{(.*)\}/gm)];
  return [
    ...matches(text, /^# TYPE (aftercommit_.*)/gm).map((metric) => `metric ${metric}`),
    ...labelled.flatMap(([, name, labels = '']) =>
      matches(labels, /(\w+)="/g).map((label) => `label ${name}{${label}}`),
    ),
  ];
}

/** One line for each thing that programs can rely on, found by using the command. `root` is its package's folder. */
export async function readSurface(scene: Scene, root: string): Promise<string[]> {
  await furnish(scene);
  const lines = [...(await packageExports(root)), ...(await commands(scene)), ...(await mappingKeys(scene))];
  const printed = async (args: string) => lines.push(...keysOf(await printedJson(scene, args), `json ${args} $`));

  const run = await scene.spawn('run --setup').ready();
  lines.push(...(await event(run, () => scene.database.sql(fixture('followed.sql')))));
  await scene.database.sql(fixture('drifted.sql'));
  await run.wait();
  // So that there is a difference to report, and then a rebuild.
  for (const id of [2, 999])
    await scene.search.request('PUT', `/${scene.prefix}readings/_doc/${id}?refresh`, { level: 0 });
  for (const args of ['doctor --json', 'verify --json', 'dead-letters list --json', 'search readings 10 --json'])
    await printed(args);
  const reindex = scene.spawn('reindex readings --rate 1');
  await until('the rebuild', async () => (await run.metric('rebuild_progress_ratio', 'readings')) > 0);
  await until('a sample', async () => (await (await run.fetch('/status/history')).text()) !== '[]');
  lines.push(...(await routes(run)), ...(await metrics(run)));
  await printed('status --json');
  await Promise.all([reindex.stop('SIGKILL'), run.stop('SIGKILL')]);
  return [...new Set(lines)].sort();
}
