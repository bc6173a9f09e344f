import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CliProcess, until } from '../product/cli-process.js';
import { onServer, ScratchDatabase } from '../product/scratch-database.js';
import type { Bench } from './bench.js';
import { table, whole } from './table.js';

const [ROWS, CROSSING] = [1_000_000, 10];
/** Time for two runs before the moment. */
const LEAD_MS = 20_000;

/** A thousand are published, and the others are due a minute apart from tomorrow on, so that the first load is short. */
const SCHEMA = `
  CREATE TABLE posts AS SELECT n AS id, 'post ' || n AS title,
    now() + CASE WHEN n <= 1000 THEN -n ELSE n + 1440 END * interval '1 minute' AS publish_at FROM generate_series(1, ${ROWS}) n;
  ALTER TABLE posts ADD PRIMARY KEY (id), SET (autovacuum_enabled = off);
  CREATE INDEX by_time ON posts (publish_at);
  ANALYZE posts`;

const READS_SQL = `
  SELECT seq_tup_read::int AS scanned, sum(i.idx_tup_read) FILTER (WHERE indexrelname = 'by_time')::int AS "byTime",
    sum(i.idx_tup_read) FILTER (WHERE indexrelname <> 'by_time')::int AS "byKey"
  FROM pg_stat_user_tables t JOIN pg_stat_user_indexes i USING (relid) WHERE t.relname = 'posts' GROUP BY 1`;

type Counts = Record<'scanned' | 'byTime' | 'byKey' | 'written', number>;

/** What PostgreSQL and the search server count for a whole `run --once` that has one tick to make, and for one that has none. */
export async function runClock({ postgres, search }: Bench): Promise<string> {
  const database = await ScratchDatabase.create(postgres, 'bench');
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-bench-'));
  const index = `${database.name}_posts`;
  const variables = {
    DATABASE_URL: database.url,
    ELASTICSEARCH_URL: search.url,
    AFTERCOMMIT_INDEX_PREFIX: `${database.name}_`,
  };

  async function counts(): Promise<Counts> {
    // A backend reports its counts when it ends.
    const others = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND application_name LIKE 'aftercommit%'`;
    await until('its sessions to end', async () => (await database.sql(others)).length === 0);
    type Stats = { _all: { primaries: { indexing: { index_total: number } } } };
    const { _all: all } = await search.request<Stats>('GET', `/${index}/_stats/indexing`);
    return { ...(await database.sql<Counts>(READS_SQL))[0]!, written: all.primaries.indexing.index_total };
  }

  async function runOnce(): Promise<Counts> {
    const { code, stderr } = await new CliProcess(['run', '--setup', '--once'], variables, folder).exited;
    if (code !== 0) throw new Error(stderr);
    return counts();
  }

  try {
    mkdirSync(join(folder, 'mappings'));
    writeFileSync(join(folder, 'mappings', 'posts.yaml'), 'table: posts\nwhere: publish_at <= now()\nfields: [title]');
    await onServer(database.url, SCHEMA);
    await runOnce();
    const due = `id BETWEEN 2001 AND ${2000 + CROSSING}`;
    await onServer(database.url, `UPDATE posts SET publish_at = now() + interval '${LEAD_MS} ms' WHERE ${due}`);
    const dueAt = performance.now() + LEAD_MS;
    const before = await runOnce();
    const quiet = await runOnce();
    if ((await search.count(index)) !== 1000) throw new Error('The machine is too slow: the moment came early.');
    await until('the moment', () => performance.now() > dueAt);
    const ticked = await runOnce();
    if ((await search.count(index)) !== 1000 + CROSSING) throw new Error('The tick has not published its posts.');
    const row = (label: string, from: Counts, to: Counts): string[] => [
      label,
      ...(['byTime', 'byKey', 'scanned', 'written'] as const).map((name) => whole(to[name] - from[name])),
    ];
    return table(
      [`${whole(ROWS)} posts`, "entries of the time's index", 'rows by key', 'rows in scans', 'documents written'],
      [row('none crosses', before, quiet), row(`${CROSSING} cross`, quiet, ticked)],
    );
  } finally {
    rmSync(folder, { recursive: true, force: true });
    await Promise.all([database.drop(), search.dropIndexes(database.name)]);
  }
}
