import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { postgresConfig } from '../../indexer/postgres/connection-config.js';
import { Session } from '../../indexer/postgres/session.js';
import { Random } from '../../scripts/soak/random.js';
import { counted } from '../cost/counted.js';
import { listOf, SEED } from '../support/random.js';
import { accepted, expectedOf } from './id-cases.js';
import { choices } from './grammar.js';
import { randomIdQuery } from './id-grammar.js';
import { contents, SCHEMA, transaction } from './tables.js';

const QUERIES = Number(process.env.QUERIES ?? 6);
const QUERIES_AT_ONCE = Math.min(QUERIES, 10);
const BATCH_TIMEOUT_MS = 600_000;
const rounds = listOf(listOf(transaction, 5), 3);
const counts = { refused: 0, equal: 0 };

afterAll(() => {
  if (process.env.QUERIES) console.log(JSON.stringify(counts));
});

/** Each request waits by chance, before and after the server has seen it. So the jobs of one key overtake each other. */
function delayAndReorder(proxy, seed) {
  const random = new Random(seed);
  const wait = () => sleep(random.pick([0, 0, 0, 10, 40, 150]));
  proxy.record(false);
  proxy.intercept(async ({ path }, forward) => {
    if (!/_bulk|_mget/.test(path) || path.includes('claim')) return forward();
    await wait();
    const reply = await forward();
    await wait();
    return reply;
  });
}

const seeds = Array.from({ length: Math.ceil(QUERIES / QUERIES_AT_ONCE) }, (_, at) => SEED + at);

test.each(seeds)(
  'random groups, UNIONs and several documents for a key are refused, or equal their queries (seed %i)',
  { timeout: BATCH_TIMEOUT_MS },
  async (seed) => {
    const sample = (arbitrary, numRuns) => fc.sample(arbitrary, { seed, numRuns, unbiased: true });
    const cases = sample(choices, QUERIES_AT_ONCE).map((numbers, at) => randomIdQuery(numbers, `view${at}`));
    const [[rows, changes]] = sample(fc.tuple(contents, rounds), 1);
    const { project, proxy } = await counted({
      schema: [SCHEMA, rows, ...cases.flatMap(({ views }) => views)].join(';'),
      env: { AFTERCOMMIT_CONCURRENCY: '24' },
    });
    const session = await Session.open(postgresConfig(project.database.url));
    const kept = [];
    for (const one of cases) {
      const { mapping } = await accepted(session, one);
      if (mapping) project.map(`q${kept.push(one) - 1}`, mapping);
    }
    await session.close();
    const run = await project.spawn('run --setup').ready(BATCH_TIMEOUT_MS);
    delayAndReorder(proxy, seed);
    for (const transactions of [[], ...changes]) {
      for (const statements of transactions) await project.sql(statements).then(() => sleep(25));
      expect(await run.wait()).toEqual({ deadLetters: 0 });
      for (const [at, one] of kept.entries())
        expect(await project.documents(`q${at}`), `${one.id}: ${one.query}`).toEqual(
          await expectedOf((sql) => project.sql(sql), one),
        );
    }
    // A rebuild or a repair would hide a lost change.
    const { indexes } = await (await run.fetch('/status')).json();
    expect(indexes.map(({ live }) => live.reason)).toEqual(kept.map(() => 'first load'));
    expect(run.stderr).not.toMatch(/: repair/);
    counts.equal += kept.length;
    counts.refused += cases.length - kept.length;
  },
);
