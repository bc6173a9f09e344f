// The product's own jobs on a real database, with the index in memory. Far more cases fit in the time than with a search server.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { Comparer } from '../../indexer/documents/compare.js';
import { GenerationReader } from '../../indexer/documents/generation-reader.js';
import { JobRun } from '../../indexer/documents/job-run.js';
import { jobFor } from '../../indexer/documents/job.js';
import { keyPages } from '../../indexer/documents/key-pages.js';
import { PageRoom } from '../../indexer/documents/page-room.js';
import { BUILD_SETTINGS } from '../../indexer/documents/read-page.js';
import { sourcesOf, wayKeyPart } from '../../indexer/mapping/plan/sources.js';
import { Pool } from '../../indexer/postgres/pool.js';
import { Store } from '../../indexer/state/store.js';
import { Random } from '../../scripts/soak/random.js';
import { useDatabase } from '../mapping/database.js';
import { listOf, SEED } from '../support/random.js';
import { choices } from './grammar.js';
import { accepted, expectedOf } from './id-cases.js';
import { randomIdQuery } from './id-grammar.js';
import { byId, MemoryIndex } from './memory-index.js';
import { contents, SCHEMA, transaction } from './tables.js';
import { changedRows, tableRows } from './ways.js';

const QUERIES = Number(process.env.QUERIES ?? 20);
const database = useDatabase(`${SCHEMA}; SET synchronous_commit = off;
  CREATE SCHEMA state;
  CREATE TABLE state.dead_letters (generation text);
  CREATE TABLE state.generations (id text, epoch int, beat int, doubted_at date, commands text[], phase text, repair json)`);
const counts = { refused: 0, equal: 0, withGlobal: 0, withLists: 0, conflicts: 0 };

afterAll(() => {
  if (process.env.QUERIES) console.log(JSON.stringify(counts));
});

/** What the log would say of a transaction. */
function jobOf(plan, before, after) {
  const [changed, links] = [[], []];
  for (const [source, { rows, keyColumns, way }] of sourcesOf(plan).entries()) {
    const some = changedRows(before[rows.table.name], after[rows.table.name], rows.watches);
    const keys = some.map((row) => keyColumns.map((column) => (way ? wayKeyPart(row[column]) : row[column])));
    if (way && keys.length > 0) links.push({ source, keys });
    if (!way && !plan.keys) changed.push(...keys);
  }
  return { changed, links };
}

async function expectEqual(one, plan, rows, rounds, random) {
  const { session } = database;
  const pool = new Pool(session.config, 1, { ...BUILD_SETTINGS, jit: 'off' });
  const search = new MemoryIndex(() => sleep(random.pick([0, 0, 0, 3, 15, 40])));
  const store = new Store(pool, 'state');
  const reader = new GenerationReader(pool, store, { id: 'g', index: 'm', plan }, 1e6, {
    search,
    comparer: new Comparer(search, { plan }),
  });
  const tools = { store, search, room: new PageRoom(1), health: { bug: console.error } };
  const run = (content) => new JobRun(tools, reader, jobFor('g', content)).run();
  try {
    await session.query(rows);
    let jobs = [];
    // The load's jobs meet the first changes.
    for await (const found of keyPages(pool, plan, { size: () => 3 })) jobs.push(run({ found, patient: true }));
    let before = await tableRows(database);
    for (const transactions of rounds) {
      for (const statements of transactions) {
        await session.query(statements);
        const after = await tableRows(database);
        jobs.push(run(jobOf(plan, before, after)));
        before = after;
      }
      for (const { failure } of await Promise.all(jobs)) expect(failure, one.query).toBeUndefined();
      jobs = [];
      const expected = await expectedOf((sql) => session.query(sql), one);
      expect(search.documents(), `${one.id}: ${one.query}`).toEqual(Object.entries(expected).sort(byId));
    }
    counts.conflicts += search.conflicts;
  } finally {
    await pool.close();
  }
}

test(
  `jobs that overtake each other leave groups, UNIONs and several documents for a key equal to their queries (seed ${SEED})`,
  { timeout: 3_600_000 },
  async () => {
    const cases = fc.tuple(choices, contents, listOf(listOf(transaction, 8), 2));
    for (let at = 0; at < QUERIES; at++) {
      const [[numbers, rows, rounds]] = fc.sample(cases, { seed: SEED + at, numRuns: 1, unbiased: true });
      const one = randomIdQuery(numbers, `view${at}`);
      for (const view of one.views) await database.session.query(view);
      const { plan, isGlobal } = await accepted(database.session, one);
      await (plan &&
        expectEqual(one, plan, rows, rounds, new Random(SEED + at)).catch((error) => {
          throw new Error(`SEED=${SEED + at} QUERIES=1 shows it again.`, { cause: error });
        }));
      counts[plan ? 'equal' : 'refused']++;
      counts.withGlobal += isGlobal ? 1 : 0;
      counts.withLists += plan?.listedId ? 1 : 0;
    }
  },
);
