import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ByteReader } from '../../indexer/capture/byte-reader.js';
import { UTF8 } from '../../indexer/capture/encoding.js';
import { Tuple } from '../../indexer/capture/pgoutput.js';
import { RecentRows } from '../../indexer/capture/recent-rows.js';
import { cutSources } from '../../indexer/search/read/cut-sources.js';

const seed = Number(process.env.SEED ?? 1);
const WATCH = { serial: 1, identity: [0], columns: [1, 2] };
const LONG = 'x'.repeat(63);
const value = fc.constantFrom(null, '', '\x01a', 'a', 'ÿ', LONG, `${LONG}1`, `${LONG}2`, `${LONG}11`, `${LONG}12`);
const key = fc.constantFrom('1', '2', '3');
const step = fc.record({ key, to: key, kind: fc.nat(9), values: fc.tuple(value, value), keep: fc.nat(3) });

/** As the log has it. An undefined value is one that it leaves out. */
function tuple(values) {
  const parts = values.map((one) => {
    if (typeof one !== 'string') return Buffer.from(one === null ? 'n' : 'u');
    const part = Buffer.from(`t____${one}`);
    part.writeUInt32BE(part.length - 5, 1);
    return part;
  });
  return new Tuple(new ByteReader(Buffer.concat([Buffer.of(0, values.length), ...parts])), UTF8.decode);
}

test.each([200, 1e6])(
  'with %i bytes, an update is skipped only if it left the watched values as they were',
  (bytes) => {
    let skipped = 0;
    const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
      const [recent, table] = [new RecentRows(bytes), new Map()];
      for (const { key, to, kind, values, keep } of steps) {
        const before = table.get(key);
        const after = values.map((one, at) => (before && keep & (1 << at) ? before[at] : one));
        const logged = after.map((one, at) => (one?.startsWith(LONG) && before && keep & (1 << at) ? undefined : one));
        const moves = before && kind === 1 && !table.has(to);
        const tag = !before ? 'insert' : kind === 0 ? 'delete' : 'update';
        const old = tag === 'delete' || moves ? tuple([key, null, null]) : undefined;
        table.delete(key);
        if (tag !== 'delete') table.set(moves ? to : key, after);
        const row = tag === 'delete' ? undefined : tuple([moves ? to : key, ...logged]);
        if (recent.compare(WATCH, { tag, old, new: row }) !== 'unchanged') continue;
        skipped++;
        expect([tag, !!moves, after]).toEqual(['update', false, before]);
      }
    });
    fc.assert(property, { seed, numRuns: 500 });
    expect(skipped).toBeGreaterThan(100);
  },
);

test('a value that the log leaves out is known from before, and so are those behind it', () => {
  const recent = new RecentRows();
  const update = (...values) => recent.compare(WATCH, { tag: 'update', new: tuple(['1', ...values]) });
  const large = LONG.repeat(100);
  const found = [update(large, 'a'), update(undefined, 'a'), update(undefined, 'b'), update(large, 'b')];
  expect(found).toEqual(['unknown', 'unchanged', 'changed', 'unchanged']);
});

test('values that differ only in where they end are told apart', () => {
  const recent = new RecentRows();
  const update = (...values) => recent.compare(WATCH, { tag: 'update', new: tuple(['1', ...values]) });
  const found = [update('ab', ''), update('a', 'b'), update('', null), update(null, ''), update('', '')];
  expect(found).toEqual(['unknown', 'changed', 'changed', 'changed', 'changed']);
});

test('rows are forgotten when the memory is full', () => {
  const recent = new RecentRows(1000);
  const update = (id) => recent.compare(WATCH, { tag: 'update', new: tuple([String(id), 'a', 'b']) });
  for (let id = 0; id < 100; id++) update(id);
  expect([update(99), update(0)]).toEqual(['unchanged', 'unknown']);
});

test('documents are cut out of a reply as they were sent, whatever they and their ids hold', () => {
  const tricky = fc.string({ unit: fc.constantFrom('"', '\\', '{', '}', '"_source":{', 'é') });
  const document = fc.dictionary(
    fc.oneof(tricky, fc.constant('_source')),
    fc.oneof(tricky, fc.dictionary(tricky, tricky)),
  );
  const hit = fc.oneof(fc.record({ _id: tricky, _source: document }), fc.constant({ found: false }));

  const property = fc.property(fc.array(hit), (docs) => {
    const { rest, sources } = cutSources(JSON.stringify({ docs }));
    const found = docs.filter(({ _source }) => _source);
    expect(sources).toEqual(found.map(({ _source }) => JSON.stringify(_source)));
    expect(JSON.parse(rest).docs).toEqual(docs.map((one) => ({ ...one, _source: one._source && found.indexOf(one) })));
  });
  fc.assert(property, { seed, numRuns: 300 });
});
