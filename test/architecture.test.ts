import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { expect, test } from 'vitest';
import { SETTINGS } from '../indexer/cli/settings.js';
import { METRIC_NAMES } from '../indexer/http/metrics.js';

const root = join(import.meta.dirname, '..');
const read = (...path) => readFileSync(join(root, ...path), 'utf8');
const sources = readdirSync(join(root, 'indexer'), { recursive: true }).filter((file) => file.endsWith('.ts'));
const importsOf = (file) =>
  [...read('indexer', file).matchAll(/(?:from |import\()'([^']+)'/g)].map(([, specifier]) => specifier);
const rows = [...read('docs/architecture.md').matchAll(/^\| `([\w/]+\/)` \| `([\w./-]+)` \|/gm)];
const order = rows.map(([, folder]) => folder);
const folderOf = (file) => order.find((folder) => file.replaceAll(sep, '/').startsWith(folder)) ?? file;

test('imports point down the table of folders on the architecture page', () => {
  expect(order.toSorted()).toEqual([...new Set(sources.map(folderOf))].sort());

  const upward = sources.flatMap((file) =>
    importsOf(file)
      .filter((specifier) => specifier.startsWith('.'))
      .filter((specifier) => order.indexOf(folderOf(join(dirname(file), specifier))) < order.indexOf(folderOf(file)))
      .map((specifier) => `${file} imports ${specifier}`),
  );
  expect(upward).toEqual([]);
});

test("each folder's main file opens with what the folder is for", () => {
  const opening = /^(#!.*\n)?\/\/ This folder .*\.\n/;
  expect(rows.map(([, folder, main]) => folder + main).filter((file) => !opening.test(read('indexer', file)))).toEqual(
    [],
  );
});

test('the dependencies are exactly the packages that the product imports', () => {
  const packages = sources
    .flatMap(importsOf)
    .flatMap((specifier) => /^(?!node:)(@[^/]+\/)?[^./][^/]*/.exec(specifier)?.[0] ?? []);
  expect([...new Set(packages)].sort()).toEqual(Object.keys(JSON.parse(read('package.json')).dependencies).sort());
});

test('the reference names every setting and every metric of our own', () => {
  const reference = read('docs/reference.md');
  const metrics = METRIC_NAMES.map((name) => name.replace('aftercommit_', '')).filter(
    (name) => !/^(process|nodejs)_/.test(name),
  );
  const names = [...Object.values(SETTINGS).map(({ variable }) => variable), ...metrics];
  expect(names.filter((name) => !reference.includes(`\`${name}`))).toEqual([]);
});

const filesOf = (file) =>
  importsOf(file)
    .filter((specifier) => specifier.startsWith('.'))
    .map((specifier) => join(dirname(file), specifier).replace(/\.js$/, '.ts'));

test('no files import each other in a circle', () => {
  const left = new Set(sources);
  for (let before = Infinity; left.size < before;) {
    before = left.size;
    for (const file of left) if (!filesOf(file).some((other) => left.has(other))) left.delete(file);
  }
  expect([...left]).toEqual([]);
});

test('only search/ reaches below its interface', () => {
  const outside = sources.filter((file) => folderOf(file) !== 'search/');
  expect(outside.flatMap(filesOf).filter((file) => folderOf(file) === 'search/' && file.split(sep).length > 2)).toEqual(
    [],
  );
});

test('the code that builds documents sees only the small interfaces of the search server', () => {
  const building = sources.filter((file) => /^(dispatch|documents|verify|embed|ticks)\//.test(folderOf(file)));
  expect(building.length).toBeGreaterThan(40);
  expect(building.filter((file) => /\bSearchServer\b/.test(read('indexer', file)))).toEqual([]);
});

test('every source file that the manual names is there', () => {
  const manual = readdirSync(join(root, 'docs')).flatMap((name) => (name.endsWith('.md') ? read('docs', name) : []));
  const named = manual.flatMap((page) => page.match(/(?<=`)[a-z-]+\/[\w/.-]+\.ts(?=`)/g) ?? []);
  const isThere = (name) => existsSync(join(root, name)) || sources.some((file) => `/${file}`.endsWith(`/${name}`));
  expect(named.length).toBeGreaterThan(40);
  expect(named.filter((name) => !isThere(name))).toEqual([]);
});

test('every link in the manual leads to a page and a heading', () => {
  const pages = [
    'README.md',
    'CHANGELOG.md',
    ...readdirSync(join(root, 'docs'))
      .filter((name) => name.endsWith('.md'))
      .map((name) => `docs/${name}`),
  ];
  const anchorsOf = (page) =>
    [...read(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\(([\w./-]*\.md)?#([\w-]+)\)/g)]
      .filter(([, target, anchor]) => !anchorsOf(target ? join(dirname(page), target) : page).includes(anchor))
      .map(([link]) => `${page} ${link}`),
  );
  expect(broken).toEqual([]);
});
