import { expect, test } from 'vitest';
import { BulkLines } from '../../indexer/search/write/bulk-lines.js';
import { BulkWriter } from '../../indexer/search/write/bulk.js';
import { Refusal } from '../../indexer/search/errors.js';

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

/** Writes a page of two documents, lets its memory go, and fills the next page. Gives what its first request held then and now. */
async function afterNextPage(refusals) {
  const PAGE_BYTES = 1_000_000;
  const requests = [];
  const json = async ({ bulkBody }) => {
    if (requests.push({ bulkBody, sent: bulkBody.toString() }) <= refusals) throw new Refusal(413, undefined, 'large');
    return { items: parsed(bulkBody).flatMap(({ index }) => (index ? [{ index: { status: 201 } }] : [])) };
  };
  const lines = new BulkLines(PAGE_BYTES);
  const writes = ['1', '2'].map((id) => ({ id, deletes: [], document: lines.index(id, '', 7, '{}') }));
  await new BulkWriter({ json }, Infinity).write({ physical: 'books', lines, report: () => undefined }, writes);
  lines.recycle();
  new BulkLines(PAGE_BYTES).index('other', '', 7, '{}');
  return { sent: requests[0].sent, now: requests[0].bulkBody.toString() };
}

test('the memory of a page that was answered serves the next', async () => {
  expect((await afterNextPage(0)).now).toContain('other');
});

test('the memory of a request that was refused is left alone, as its socket may still read it', async () => {
  const { sent, now } = await afterNextPage(1);
  expect(now).toBe(sent);
});
