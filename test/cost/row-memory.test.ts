import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ByteReader } from '../../indexer/capture/byte-reader.js';
import { UTF8 } from '../../indexer/capture/encoding.js';
import { Tuple } from '../../indexer/capture/pgoutput.js';
import { RowMemory } from '../../indexer/capture/row-memory.js';
import { Snapshot } from '../../indexer/postgres/snapshot.js';

const seed = Number(process.env.SEED ?? 1);
const WATCH = { scope: 'items', identity: [0], columns: [1, 2] };
const LONG = 'x'.repeat(255);
const value = fc.constantFrom(null, '', 'a', LONG, `${LONG}1`, `${LONG}2`);
const key = fc.constantFrom('1', '2', '3');
const step = fc.record({
  key,
  to: key,
  kind: fc.nat(9),
  values: fc.tuple(value, value),
  keep: fc.nat(3),
  omits: fc.boolean(),
});
const seeing = (xids) => new Snapshot(`${xids}:${xids}:`);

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

/** Each step as a change with its truth, and the table as it was before it. */
function historyOf(steps) {
  const table = new Map();
  return steps.map(({ key, to, kind, values, keep, omits }) => {
    const [rows, before] = [new Map(table), table.get(key)];
    const isKept = (at) => before && keep & (1 << at);
    const after = values.map((one, at) => (isKept(at) ? before[at] : one));
    const logged = after.map((one, at) => (omits && one?.startsWith(LONG) && isKept(at) ? undefined : one));
    const moves = before && kind === 1 && !table.has(to);
    const tag = !before ? 'insert' : kind === 0 ? 'delete' : 'update';
    table.delete(key);
    if (tag !== 'delete') table.set(moves ? to : key, after);
    const old = tag === 'delete' || moves ? tuple([key, null, null]) : undefined;
    const change = { tag, old, new: tag === 'delete' ? undefined : tuple([moves ? to : key, ...logged]) };
    return { rows, change, isUnchanged: tag === 'update' && !moves && after.every((one, at) => one === before[at]) };
  });
}

test('an update is skipped only if it left the watched values as they were, whenever the rows were read and loaded', () => {
  let skipped = 0;
  const steps = fc.array(step, { minLength: 30, maxLength: 30 });
  const property = fc.property(steps, fc.nat(29), fc.nat(29), fc.nat(29), (all, started, read, loaded) => {
    const [memory, history] = [new RowMemory({ bytes: 0 }), historyOf(all)];
    for (const [xid, { change, isUnchanged }] of history.entries()) {
      if (xid === Math.min(started, loaded)) memory.since = seeing(Math.min(started, read));
      // The log may be far behind the page's snapshot, or ahead of its arrival.
      if (xid === loaded) {
        memory.since = seeing(read);
        for (const [id, values] of history[read].rows) memory.load('items', [id], values);
      }
      if (!memory.isUnchanged(WATCH, change, xid)) continue;
      skipped++;
      expect(isUnchanged).toBe(true);
    }
  });
  fc.assert(property, { seed, numRuns: 2000 });
  expect(skipped).toBeGreaterThan(1000);
});

function memoryOf(bytes) {
  const memory = new RowMemory({ bytes });
  memory.since = seeing(0);
  return { memory, update: (...values) => memory.isUnchanged(WATCH, { tag: 'update', new: tuple(values) }, 1) };
}

test('a value that the log leaves out is known from before, and so are those behind it', () => {
  const { update } = memoryOf(0);
  const large = LONG.repeat(100);
  const found = [
    update('1', large, 'a'),
    update('1', undefined, 'a'),
    update('1', undefined, 'b'),
    update('1', undefined, 'b'),
  ];
  expect(found).toEqual([false, true, false, true]);
});

test('a long value that comes back is a change, though the short one before it was left out', () => {
  const { update } = memoryOf(0);
  const found = [`${LONG}1`, 'short', undefined, `${LONG}1`].map((one) => update('1', one, 'a'));
  expect(found).toEqual([false, false, false, false]);
});

test('values that differ only in where they end are told apart', () => {
  const { update } = memoryOf(0);
  const rows = [
    ['ab', ''],
    ['a', 'b'],
    ['', null],
    [null, ''],
    ['', ''],
  ];
  expect(rows.filter((values) => update('1', ...values))).toEqual([]);
});

test('a memory grows within its budget, and a full one forgets and takes no more loads', () => {
  const ids = Array.from({ length: 3000 }, (_, id) => String(id));
  const [roomy, full] = [memoryOf(12 * 4096), memoryOf(12 * 1024)].map(({ memory, update }) => {
    for (const id of ids) update(id, 'a', 'b');
    return { known: ids.filter((id) => update(id, 'a', 'b')).length, takesLoads: memory.takesLoads };
  });
  expect(roomy).toEqual({ known: 3000, takesLoads: true });
  expect(full.known).toBeLessThanOrEqual(768);
  expect(full.takesLoads).toBe(false);
});
