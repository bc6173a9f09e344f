import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CliProcess, until } from '../product/cli-process.js';
import { ScratchDatabase } from '../product/scratch-database.js';
import { inParallel, median, note, peakMegabytes, seconds, type Bench } from './bench.js';
import { shareOfCore } from './share-of-core.js';
import { table, whole } from './table.js';

const SIZES = [200, 2000];
const TICKETS = 20;
const COMMITS = 200;
const NEW_TENANTS = 9;
const WAITS = 9;
const LONGEST_START_MS = 1_800_000;
const DESK = join(import.meta.dirname, 'desk');

function tenantSql(number: number): string {
  return `
    CREATE SCHEMA tenant_${number}; SET LOCAL search_path = tenant_${number};
    CREATE TABLE users (id int PRIMARY KEY, name text);
    CREATE TABLE tags (id int PRIMARY KEY, name text);
    CREATE TABLE tickets (id int PRIMARY KEY, title text, state text, user_id int REFERENCES users);
    CREATE TABLE comments (id int PRIMARY KEY, ticket_id int REFERENCES tickets, body text);
    CREATE TABLE ticket_tags (ticket_id int REFERENCES tickets, tag_id int REFERENCES tags, PRIMARY KEY (ticket_id, tag_id));
    CREATE INDEX ON comments (ticket_id);
    INSERT INTO users VALUES (1, 'user');
    INSERT INTO tags VALUES (1, 'tag');
    INSERT INTO tickets SELECT n, 'ticket ' || n, 'open', 1 FROM generate_series(1, ${TICKETS}) n;
    INSERT INTO comments SELECT id, id, 'comment ' || id FROM tickets;
    INSERT INTO ticket_tags SELECT id, 1 FROM tickets`;
}

/** The median, in ms, of the time from the end of `cause` until `effect` has ended. */
async function medianMs(
  count: number,
  cause: (at: number) => Promise<unknown>,
  effect: (at: number) => Promise<unknown>,
): Promise<number> {
  const times: number[] = [];
  for (let at = 0; at < count; at++) {
    await cause(at);
    times.push(1000 * (await seconds(() => effect(at))));
  }
  return median(times);
}

async function measure({ postgres, search }: Bench, tenants: number): Promise<Record<string, string>> {
  const database = await ScratchDatabase.create(postgres, 'bench');
  const index = `${database.name}_tickets`;
  const variables = {
    DATABASE_URL: database.url,
    ELASTICSEARCH_URL: search.url,
    AFTERCOMMIT_INDEX_PREFIX: `${database.name}_`,
    AFTERCOMMIT_MAPPINGS: DESK,
  };
  let run!: CliProcess;
  const start = async (): Promise<void> => {
    run = await new CliProcess(['run', '--setup'], variables, DESK).ready(LONGEST_START_MS);
    await run.wait('timeout=240');
  };
  try {
    await inParallel(tenants, 2, (at) => database.sql(tenantSql(at)));
    await database.sql('ANALYZE pg_class, pg_attribute, pg_type, pg_index, pg_constraint, pg_namespace; CHECKPOINT');
    const first = await seconds(start);
    const firstPeak = peakMegabytes(run.child.pid);
    note(`${whole(tenants)} tenants: started in ${first.toFixed(1)} s.`);
    await run.stop();
    const again = await seconds(start);
    const idle = await shareOfCore(database, () => Promise.resolve());

    // Each goes to another tenant, for which nothing is prepared.
    const tenantOf = (at: number): string => `tenant_${(at * 7919) % tenants}`;
    const commit = await medianMs(
      COMMITS,
      (at) => sleep(10).then(() => database.sql(`UPDATE ${tenantOf(at)}.tickets SET title = 'probe' WHERE id = 1`)),
      async (at) => {
        while ((await search.get<{ title: string }>(index, `${tenantOf(at)}|1`))?.title !== 'probe') await sleep(1);
      },
    );
    const arrival = await medianMs(
      NEW_TENANTS,
      // Spread over the second between two of the leader's looks.
      (at) => sleep((1000 * at) / NEW_TENANTS).then(() => database.sql(tenantSql(tenants + at))),
      (at) => until('its alias', async () => (await search.count(`${index}-tenant_${tenants + at}`)) === TICKETS),
    );
    const waitFor = (query: string): Promise<number> =>
      medianMs(
        WAITS,
        () => sleep(50),
        () => run.wait(query),
      );
    const [waitForOne, waitForAll] = [await waitFor('tenant=tenant_1'), await waitFor('')];
    const found = await search.count(index);
    if (found !== TICKETS * (tenants + NEW_TENANTS)) throw new Error(`The index has ${found} documents.`);
    return {
      'first start, with set-up and load': `${first.toFixed(1)} s`,
      'a later start, until `/wait` answers': `${again.toFixed(1)} s`,
      'peak memory of either': `${whole(Math.max(firstPeak, peakMegabytes(run.child.pid)))} MB`,
      "idle, of a core of the primary's": idle,
      'a lone commit, until a get shows it': `${commit.toFixed(1)} ms`,
      'a new tenant, until its alias finds all of it': `${whole(arrival)} ms`,
      '`/wait?tenant=`': `${whole(waitForOne)} ms`,
      '`/wait`': `${whole(waitForAll)} ms`,
    };
  } finally {
    await (run as CliProcess | undefined)?.stop();
    await Promise.all([database.drop(), search.dropIndexes(database.name)]);
  }
}

/** What a schema for each tenant costs. The primary must be on this machine. */
export async function runTenants(bench: Bench): Promise<string> {
  const all: Record<string, string>[] = [];
  for (const size of SIZES) all.push(await measure(bench, size));
  const rows = Object.keys(all[0] ?? {}).map((label) => [label, ...all.map((figures) => figures[label] ?? '')]);
  return table(['', ...SIZES.map((size) => `${whole(size)} tenants`)], rows);
}
