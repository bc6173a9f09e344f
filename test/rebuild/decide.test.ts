import { expect, test } from 'vitest';
import { shapeOf } from '../../indexer/mapping/plan/shape.js';
import { afterFailure, NO_ATTEMPTS } from '../../indexer/reconcile/attempts.js';
import { decide } from '../../indexer/reconcile/decide.js';

const definition = (table, line = 1) => ({
  file: 'items.yaml',
  index: 'items',
  table: { value: table, line },
  fields: [],
});
const plan = (table) => ({ index: 'items', root: { table }, id: [] });
const target = (table) => ({ plan: plan(table), shape: shapeOf(plan(table)), tables: [] });
const record = (changes) => ({
  name: 'items',
  definition: definition('a'),
  request: null,
  problem: null,
  refusal: null,
  ...changes,
});
const generation = (id, changes) => ({
  id,
  definition: definition('a'),
  plan: plan('a'),
  storage: {},
  stale: null,
  frozen: false,
  origin: { identity: 'one' },
  drifts: [],
  epoch: 0,
  leastEpoch: 0,
  ...changes,
});

const live = generation('live');
const building = generation('building');
const stale = generation('live', { stale: 'TRUNCATE' });
const frozen = generation('live', { stale: 'deleted', frozen: true });
const spoiled = generation('building', { stale: 'DDL' });
const reindex = record({ request: { reason: 'reindex' } });
const changed = { record: record({ definition: definition('b') }), target: target('b') };
const unfit = { problem: 'no such column' };
const failedOnce = afterFailure(NO_ATTEMPTS, 'a race', 0);
const failing = afterFailure(failedOnce, 'no pipeline', 0);
const LATER = 60_000;
const damage = (hit, isFrozen) => [{ generation: hit, reason: 'why', frozen: isFrozen }];
const found = (changes) => ({ standing: { kind: 'held' }, identities: [], aliasesDiffer: false, ...changes });
const silent = { search: undefined, unseen: { error: 'down' } };
const rewound = generation('live', { drifts: [{ rewound: true }] });
const replicated = record({ definition: { ...definition('a'), settings: { number_of_replicas: 2 } } });
const released = generation('live', { origin: {} });

// prettier-ignore
const TABLE = [
  ['a new index', {}, { state: 'due', reason: 'first load' }],
  ['a first load', { building }, { state: 'building', problem: null }],
  ['a sound index', { live }, { state: 'live', problem: null }],
  ['a file whose lines moved', { live, record: record({ definition: definition('a', 9) }) }, { state: 'live' }],
  ['other words for the same plan', { live, record: changed.record }, { state: 'reworded', generation: live }],
  ['a changed mapping', { live, ...changed }, { state: 'due', reason: 'the mapping changed' }],
  ['dead letters that break it', { live, letters: { failing: 'many' } }, { state: 'live', problem: 'many' }],
  ['a swap that was refused', { live: stale, building: { ...building, refusal: 'no' } }, { state: 'building', problem: 'no' }],
  ['rows that were mended since', { live: stale, building: { ...building, refusal: 'no' }, letters: { refusal: null } }, { state: 'rejudged' }],
  ['a mapping that changes during a rebuild', { live, building, ...changed }, { state: 'outdated', generation: building }],
  ['a request', { live, record: reindex }, { state: 'due', reason: 'reindex' }],
  ['a request under way', { live, building, record: reindex }, { state: 'building' }],
  ['a rebuild that nobody wants', { live, building }, { state: 'outdated', generation: building }],
  ['new damage', { live, damage: damage(live, false) }, { state: 'damaged' }],
  ['known damage', { live: stale, damage: damage(stale, false) }, { state: 'due', reason: 'TRUNCATE' }],
  ['worse damage', { live: stale, damage: damage(stale, true) }, { state: 'damaged' }],
  ['damage to a frozen index', { live: frozen, damage: damage(frozen, true) }, { state: 'due', reason: 'deleted' }],
  ['a rebuild that went stale', { live: stale, building: spoiled }, { state: 'outdated', generation: spoiled }],
  ['its successor', { live: stale, attempts: { ...NO_ATTEMPTS, interruptedBy: 'DDL' } }, { state: 'due', reason: 'DDL' }],
  ['a new partition', { live, storage: [{ generation: live, storage: { a: 1 } }] }, { state: 'moved', storage: { a: 1 } }],
  ['tables where they were', { live, storage: [{ generation: live, storage: {} }] }, { state: 'live' }],
  ['a rewritten table', { live, damage: damage(live, false), storage: [{ generation: live, storage: { a: 1 } }] }, { state: 'damaged' }],
  ['a swap that a crash cut short', { live, building, search: found({ buildingAlias: 'swapped' }), damage: damage(live, true) }, { state: 'swapped', generation: building }],
  ['an alias that a template gave', { building, search: found({ buildingAlias: 'unasked' }) }, { state: 'exposed', generation: building }],
  ['a name that another holds', { live: stale, search: found({ standing: { kind: 'foreign', reason: 'theirs' } }) }, { state: 'foreign', problem: 'theirs' }],
  ['a name that nobody holds', { search: found({ standing: { kind: 'vacant' } }) }, { state: 'unclaimed' }],
  ['a claim from before a failover', { live, search: found({ standing: { kind: 'inherited' } }) }, { state: 'unclaimed' }],
  ['an index of the first release', { live: released, search: found({ identities: [{ generation: released, identity: 'one' }] }) }, { state: 'adopted', identity: 'one' }],
  ['changed aliases', { live, search: found({ aliasesDiffer: true }) }, { state: 'misnamed', generation: live }],
  ['aliases that are refused', { live, search: found({ aliasesDiffer: true }), attempts: failing }, { state: 'paused' }],
  ['a restored index', { live, damage: [{ generation: live, reason: 'why', rewound: true }] }, { state: 'damaged' }],
  ['the same, once recorded', { live: rewound, damage: [{ generation: rewound, reason: 'why', rewound: true }] }, { state: 'drifted' }],
  ['a dropped partition', { live: generation('live', { drifts: [{}] }) }, { state: 'drifted' }],
  ['another during its repair', { live: generation('live', { drifts: [{}], repair: {} }) }, { state: 'live' }],
  ['a crash during a repair', { live: { ...rewound, repair: {} } }, { state: 'drifted' }],
  ['a crash while the search server is silent', { live: rewound, ...silent }, { state: 'unseen' }],
  ['a crash during a first load', { building: { ...rewound, id: 'building' } }, { state: 'drifted' }],
  ['other replicas', { live, record: replicated }, { state: 'reworded', generation: live }],
  ['the same during a first load', { building, record: replicated }, { state: 'building' }],
  ['a mapping that does not fit', { live, target: unfit }, { state: 'unfit', problem: unfit.problem }],
  ['the same during a rebuild', { live, building, target: unfit }, { state: 'outdated', generation: building }],
  ['a silent search server', { live: stale, ...silent }, { state: 'unseen', problem: null }],
  ['DDL meanwhile', { live, ...silent, damage: damage(live, true) }, { state: 'damaged' }],
  ['one failed rebuild', { attempts: failedOnce }, { state: 'due' }],
  ['two', { attempts: failing }, { state: 'paused', problem: 'no pipeline' }],
  ['two, a while ago', { attempts: failing, now: LATER }, { state: 'due' }],
  ['the try after two', { building, attempts: failing }, { state: 'building', problem: 'no pipeline' }],
  ['a failing request beside a sound index', { live, record: reindex, attempts: failing }, { state: 'refused', reason: 'no pipeline' }],
  ['a failing request beside a stale one', { live: stale, record: reindex, attempts: failing }, { state: 'paused' }],
  ['failures whose cause is gone', { live, attempts: failing }, { state: 'live', problem: null }],
];

test.each(TABLE)('%s', (_, seen, expected) => {
  const quiet = {
    record: record(),
    target: target('a'),
    storage: [],
    damage: [],
    search: found(),
    attempts: NO_ATTEMPTS,
    now: 0,
  };
  expect(decide({ ...quiet, ...seen })).toMatchObject(expected);
});
