import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CliProcess } from '../product/cli-process.js';
import { ScratchDatabase } from '../product/scratch-database.js';
import { startStatementCounter } from '../product/statement-counter.js';
import { note, type Bench } from './bench.js';
import { shareOfCore } from './share-of-core.js';
import { table, whole } from './table.js';

const LONGEST_START_MS = 1_800_000;

interface Installation {
  label: string;
  mappings: number;
  /** Of each mapping's table. */
  partitions: number;
}

const INSTALLATIONS: Installation[] = [
  { label: '30 mappings', mappings: 30, partitions: 0 },
  { label: '300 mappings', mappings: 300, partitions: 0 },
  { label: '1,000 partitions', mappings: 1, partitions: 1000 },
];

const MAPPING = 'fields:\n  name:\n  loud: { sql: upper(name) }\n';

async function createTables(database: ScratchDatabase, { mappings, partitions }: Installation): Promise<void> {
  for (let at = 0; at < mappings; at++) {
    const columns = 'id int PRIMARY KEY, name text, visits int';
    await database.sql(`CREATE TABLE items_${at} (${columns}) ${partitions ? 'PARTITION BY RANGE (id)' : ''}`);
    for (let part = 0; part < partitions; part++)
      await database.sql(
        `CREATE TABLE items_${at}_${part} PARTITION OF items_${at} FOR VALUES FROM (${part}0) TO (${part + 1}0)`,
      );
    await database.sql(`INSERT INTO items_${at} SELECT n, 'item ' || n, 0 FROM generate_series(0, 9) n`);
  }
  await database.sql('CREATE TABLE visits (at timestamptz); ANALYZE');
}

async function measure(bench: Bench, installation: Installation): Promise<string[]> {
  const { label, mappings } = installation;
  const database = await ScratchDatabase.create(bench.postgres, 'bench');
  const counter = await startStatementCounter(database.url);
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-bench-'));
  const template = `/_template/${database.name}`;
  let run: CliProcess | undefined;
  try {
    const settings = { number_of_shards: 1, number_of_replicas: 0 };
    await bench.search.request('PUT', template, { index_patterns: [`${database.name}_*`], settings });
    await createTables(database, installation);
    mkdirSync(join(folder, 'mappings'));
    for (let at = 0; at < mappings; at++)
      writeFileSync(join(folder, 'mappings', `items_${at}.yaml`), `table: items_${at}\n${MAPPING}`);
    const variables = {
      DATABASE_URL: counter.url,
      ELASTICSEARCH_URL: bench.search.url,
      AFTERCOMMIT_INDEX_PREFIX: `${database.name}_`,
    };
    const start = await counter.during(async () => {
      run = new CliProcess(['run', '--setup', '--once'], variables, folder);
      const { code, stderr } = await run.exited;
      if (code !== 0) throw new Error(`The first start failed:\n${stderr.slice(-3000)}`);
    });
    note(`${label}: started with ${whole(start.statements.length)} statements.`);
    run = await new CliProcess(['run'], variables, folder).ready(LONGEST_START_MS);
    const idle = await shareOfCore(database, () => Promise.resolve());
    // Neither write changes a document, so the work that they cause is all ours to check.
    const busy = await shareOfCore(database, (at) =>
      database.sql(
        `INSERT INTO visits VALUES (now()); UPDATE items_${at % mappings} SET visits = visits + 1 WHERE id = 1`,
      ),
    );
    note(`${label}: ${idle} idle, ${busy} busy.`);
    return [label, whole(start.statements.length), `${whole(start.bytesRead / 1000)} kB`, idle, busy];
  } finally {
    await run?.stop();
    await counter.stop();
    rmSync(folder, { recursive: true });
    await Promise.all([
      database.drop(),
      bench.search.dropIndexes(database.name),
      bench.search.request('DELETE', template),
    ]);
  }
}

/** What a first start and the checks cost the primary. It must be on this machine, and have no TLS. */
export async function runChecks(bench: Bench): Promise<string> {
  const rows: string[][] = [];
  for (const installation of INSTALLATIONS) rows.push(await measure(bench, installation));
  return table(['', 'statements of a first start', 'bytes that it reads', 'of a core, idle', 'of a core, busy'], rows);
}
