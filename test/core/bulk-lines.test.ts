import { expect, test } from 'vitest';
import { BulkLines } from '../../indexer/search/write/bulk-lines.js';

const parsed = (body) =>
  body
    .toString()
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
const action = (verb, id, extra) => ({ [verb]: { _id: id, version: 7, version_type: 'external_gte', ...extra } });

test('no character is cut off, whatever room was expected', () => {
  const texts = ['', 'plain', 'ü'.repeat(40), '語'.repeat(300), '😀'.repeat(90), 'a"\\\n'];
  for (let expected = 0; expected < 2500; expected += 7) {
    const lines = new BulkLines(expected);
    const spans = texts.map((text) => lines.index(text, '', 7, JSON.stringify({ text })));
    expect(parsed(lines.body(spans))).toEqual(texts.flatMap((text) => [action('index', text), { text }]));
  }
});

test('a body holds the spans that were asked for, in that order', () => {
  const lines = new BulkLines();
  const [first, , third] = ['1', '2', '3'].map((id) => lines.index(id, 'new', 7, `{"id":${id}}`));
  const removal = lines.delete('3', 'old', 7);

  expect(parsed(lines.body([first, removal, third]))).toEqual([
    action('index', '1', { routing: 'new' }),
    { id: 1 },
    action('delete', '3', { routing: 'old' }),
    action('index', '3', { routing: 'new' }),
    { id: 3 },
  ]);
});
