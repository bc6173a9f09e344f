import { describe, expect, test } from 'vitest';
import { sameDefinition } from '../../indexer/mapping/read/definition.js';
import { parseDefinition } from '../../indexer/mapping/read/parse-definition.js';
import { readDefinitions } from '../../indexer/mapping/read/read-definitions.js';
import { folderWith } from './database.js';

const CLEAN = `table: cafés
fields:
  name: { mapping: { type: keyword } }
  größe: { mapping: { type: keyword } }
`;
const utf16 = (text: string) => Buffer.from(text, 'utf16le');
const read = (content: string | Buffer, name = 'a.yaml') => readDefinitions(folderWith({ [name]: content }));
const keyword = { mapping: { type: 'keyword' } };

test.each([
  ['a byte-order mark', 'a.yaml', `\uFEFF${CLEAN}`],
  ['UTF-16', 'a.yaml', utf16(`\uFEFF${CLEAN}`)],
  ['big-endian UTF-16', 'a.yaml', utf16(`\uFEFF${CLEAN}`).swap16()],
  ['a replacement character', 'a.yaml', `${CLEAN}# \uFFFD`],
  ['CRLF', 'a.yaml', CLEAN.replaceAll('\n', '\r\n')],
  ['CR', 'a.yaml', CLEAN.replaceAll('\n', '\r')],
  ['no-break spaces as indentation', 'a.yaml', CLEAN.replaceAll('  ', '\u00a0\u00a0')],
  ['document markers', 'a.yaml', `---\n${CLEAN}---\n`],
  ['quotes and spaces', 'a.yaml', CLEAN.replace('cafés', '  "cafés"  # ours')],
  ['anchors', 'a.yaml', 'table: cafés\nfields:\n  name: &k { mapping: { type: keyword } }\n  größe: *k'],
  ['a merge key', 'a.yaml', 'table: cafés\nfields:\n  name: &k { mapping: { type: keyword } }\n  größe: { <<: *k }'],
  ['the ending .yml', 'a.yml', CLEAN],
  ['the ending .YAML', 'a.YAML', CLEAN],
  [
    'JSON with tabs',
    'a.json',
    JSON.stringify({ table: 'cafés', fields: { name: keyword, größe: keyword } }, null, '\t'),
  ],
])('a file with %s means what the clean one does', (_, name, content) => {
  expect(sameDefinition(read(content, name)[0], parseDefinition('a.yaml', CLEAN))).toBe(true);
});

test('names that look like numbers or booleans stay as typed', () => {
  const { fields } = read('table: t\nfields: [007, true, 1e3]')[0];
  expect(fields.map(({ name }) => name)).toEqual(['007', 'true', '1e3']);
});

test('hidden files and other endings are left out', () => {
  const folder = folderWith({ 'a.yaml': CLEAN, '._a.yaml': '\0', 'a.yaml~': '[', 'README.md': '[' });
  expect(readDefinitions(folder).map(({ index }) => index)).toEqual(['a']);
});

test('one run reports the mistakes of every file', () => {
  const folder = folderWith({ 'a.yaml': CLEAN, 'a.yml': CLEAN, 'b.yaml': 'table: t' });
  expect(() => readDefinitions(folder)).toThrow(/a\.yml:1: .*already defines "a".*\n.*b\.yaml:1: .*"fields"/);
});

test('a folder without mappings says how to write one', () => {
  expect(() => readDefinitions(folderWith())).toThrow(/aftercommit init TABLE/);
});

const field = (value: string) => `table: t\nfields:\n  x: ${value}`;

test.each([
  ['an unknown key', 'table: t\nfeilds: [a]', /:2: unknown key "feilds". Did you mean "fields"/],
  ['a key in the wrong case', field('{ table: u, pluck: a, orderby: a }'), /:3: .*Did you mean "orderBy"/],
  ['no table', 'fields: [a]', /:1: .*needs the key "table". Add it/],
  ['nothing', '# later\n', /:1: the file is empty/],
  ['a tab', 'table: t\nfields:\n\ta:', /:3: .*Indent with spaces/],
  ['a repeated key', `${field('a')}\n  x: b`, /:4: .*Remove or rename/],
  ['a repeated column', 'table: t\nfields: [a, a]', /:2: .*twice. Remove one/],
  ['two documents', 'table: t\nfields: [a]\n---\ntable: u', /:3: .*its own file/],
  ['a map in a list of fields', 'table: t\nfields:\n  - a\n  - b: c', /:4: .*Remove the dashes/],
  ['two values for a field', field('{ column: a, sql: b }'), /:3: .*exactly one of/],
  ['related rows without a value', field('{ table: u }'), /:3: .*exactly one of fields, pluck, aggregate/],
  ['a relation key without a table', field('{ pluck: a }'), /:3: .*Add "table"/],
  ['a limit of 0', field('{ table: u, pluck: a, limit: 0 }'), /:3: .*1 or more/],
  ['a join as text', field('{ table: u, pluck: a, join: a = b }'), /:3: .*column above: column here/],
  ['a reserved field', 'table: t\nfields: [_id]', /:2: .*reserves.*another name/],
  ['an upper-case index', 'table: t\nindex: Tasks\nfields: [a]', /:2: .*lower-case/],
  ['an unknown anchor', field('*gone'), /:3: no anchor &gone.*Define it above/],
  ['UTF-16 without a mark', utf16(CLEAN), /:1: .*Save the file as UTF-8/],
  ['a NUL', field('a\0'), /:3: .*Save the file as UTF-8/],
  ['a legacy code page', Buffer.from(CLEAN, 'latin1'), /:1: .*Save the file as UTF-8/],
])('a file with %s gives the line, the cause and the fix', (_, content, message) => {
  expect(() => read(content)).toThrow(new RegExp(`a\\.yaml${message.source}`));
});

describe('limits', () => {
  const levels = Array.from({ length: 30 }, (_, at) => `  l${at + 1}: &l${at + 1} [${`*l${at},`.repeat(9)}]`);

  test.each([
    ['size', `${CLEAN}#${'x'.repeat(2 ** 20)}`, /limit of 1 MiB/],
    ['depth', `${CLEAN}settings: ${'{ a: '.repeat(150)}1${' }'.repeat(150)}`, /100 levels/],
    ['depth beyond the stack', `${CLEAN}settings: ${'['.repeat(100_000)}${']'.repeat(100_000)}`, /100 levels/],
    ['an alias inside its anchor', 'table: t\nfields: &f\n  x: { fields: *f }', /100 levels/],
    ['alias expansion', `${CLEAN}settings:\n  l0: &l0 x\n${levels.join('\n')}`, /limit of 100000 values/],
  ])('%s is refused', { timeout: 15_000 }, (_, content, message) => {
    expect(() => read(content)).toThrow(message);
  });
});
