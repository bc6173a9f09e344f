import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { compile } from '../../indexer/mapping/check/compile.js';
import { parseDefinition } from '../../indexer/mapping/read/parse-definition.js';
import { postgresConfig } from '../../indexer/postgres/connection-config.js';
import { Session } from '../../indexer/postgres/session.js';
import { Random } from '../../scripts/soak/random.js';
import { counted } from '../cost/counted.js';
import { listOf, SEED } from '../support/random.js';
import { choices } from './grammar.js';
import { randomIdQuery } from './id-grammar.js';
import { contents, SCHEMA, transaction } from './tables.js';

const QUERIES = Number(process.env.QUERIES ?? 10);
const QUERIES_AT_ONCE = Math.min(QUERIES, 20);
const BATCH_TIMEOUT_MS = 600_000;
const rounds = listOf(listOf(transaction, 5), 3);
const counts = { refused: 0, global: 0, equal: 0, listed: 0 };

afterAll(() => {
  if (process.env.QUERIES) console.log(JSON.stringify(counts));
});

/** Its mapping, with the tables that a refusal names as `global`. Nothing if no table tells its id. */
async function accepted(session, { query, id, routing }, global = '') {
  const shards = `settings: { number_of_replicas: 0, number_of_shards: ${routing ? 2 : 1} }`;
  const mapping = `${global}\nid: [${id}]\n${routing ? `routing: ${routing}` : ''}\nquery: ${JSON.stringify(query)}\n${shards}`;
  try {
    const plan = await compile(session, parseDefinition('m.yaml', mapping));
    counts.listed += plan.listedId ? 1 : 0;
    counts.global += global ? 1 : 0;
    return mapping;
  } catch ({ message }) {
    const advice = /"(global: \[.*?\])"/.exec(message)?.[1];
    if (advice && !global) return accepted(session, { query, id, routing }, advice);
    expect(message, query).toMatch(/does not pass on the key of a table/);
    return undefined;
  }
}

/** By running the query itself. None of the tables' values needs an escape. */
async function expectedOf(project, { query, id }) {
  const rows = (await project.sql(`SELECT to_jsonb(direct) AS doc FROM (${query}) direct`)).map(({ doc }) => doc);
  const documents = Object.fromEntries(rows.map((doc) => [id.map((name) => doc[name] ?? '\\N').join('|'), doc]));
  expect(Object.keys(documents), query).toHaveLength(rows.length);
  return documents;
}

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
      env: { AFTERCOMMIT_CONCURRENCY: '48' },
    });
    const session = await Session.open(postgresConfig(project.database.url));
    const kept = [];
    for (const one of cases) {
      const mapping = await accepted(session, one);
      if (mapping) project.map(`q${kept.push(one) - 1}`, mapping);
    }
    await session.close();
    const run = await project.spawn('run --setup').ready(BATCH_TIMEOUT_MS);
    delayAndReorder(proxy, seed);
    for (const transactions of [[], ...changes]) {
      for (const statements of transactions) await project.sql(statements).then(() => sleep(25));
      expect(await run.wait()).toEqual({ deadLetters: 0 });
      for (const [at, one] of kept.entries())
        expect(await project.documents(`q${at}`), `${one.id}: ${one.query}`).toEqual(await expectedOf(project, one));
    }
    // A rebuild or a repair would hide a lost change.
    const { indexes } = await (await run.fetch('/status')).json();
    expect(indexes.map(({ live }) => live.reason)).toEqual(kept.map(() => 'first load'));
    expect(run.stderr).not.toMatch(/: repair/);
    counts.equal += kept.length;
    counts.refused += cases.length - kept.length;
  },
);
