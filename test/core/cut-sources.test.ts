import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cutSources } from '../../indexer/search/read/cut-sources.js';

const seed = Number(process.env.SEED ?? 1);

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
