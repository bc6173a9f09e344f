import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CliProcess, until, type Variables } from '../product/cli-process.js';
import { ScratchDatabase } from '../product/scratch-database.js';
import { installModelRuntime } from '../servers/local-model.js';
import { note, peakMegabytes, type Bench } from './bench.js';
import { behindProxy, LONGEST_LOAD_MS, REFUSALS } from './refusals.js';
import { WrongIndex } from './shop.js';
import { table, whole } from './table.js';

/** A first load of one table, of so many rows with a text of so many bytes. */
interface Case {
  label: string;
  rows: number;
  bytes: number;
  indexes?: number;
  /** The body of each index's transform. */
  transform?: string;
  /** The answer to the first large request. */
  refusal?: (typeof REFUSALS)[keyof typeof REFUSALS];
  deadLetters?: number;
  embed?: boolean;
}

const grownTo = (megabytes: number): string => `return { blob: Buffer.alloc(${megabytes}e6, 'x').toString() }`;
const ROWS = { rows: 3000, bytes: 5000 };

const CASES: Case[] = [
  { label: '3,000 rows of 5 kB', ...ROWS },
  ...Object.entries(REFUSALS).map(([name, refusal]) => ({ label: `the same, and one ${name}`, ...ROWS, refusal })),
  {
    label: '60 transform results of 11 MB, all dead letters',
    rows: 60,
    bytes: 9,
    transform: grownTo(11),
    deadLetters: 60,
  },
  { label: '20 transform results of 9 MB, all written', rows: 20, bytes: 9, transform: grownTo(9) },
  {
    label: '20 mappings, each with a transform and 3,000 rows of 5 kB',
    ...ROWS,
    indexes: 20,
    transform: 'return document',
  },
  { label: '16 texts of 8 kB in all-MiniLM-L6-v2', rows: 16, bytes: 8000, embed: true },
];

const LARGE_REQUEST_BYTES = 1e6;

function writeMappings(folder: string, { indexes = 1, transform, embed }: Case): void {
  for (let at = 0; at < indexes; at++) {
    // The search server only stores the texts, which spares its time.
    const lines = [
      'table: texts',
      'mapping: { dynamic: false }',
      'fields:',
      '  body: { mapping: { type: text, index: false } }',
    ];
    if (embed) lines.push('  meaning: { embed: { from: body, model: Xenova/all-MiniLM-L6-v2 } }');
    if (transform) {
      lines.push(`transform: ./texts${at}.mjs`);
      writeFileSync(join(folder, `texts${at}.mjs`), `// Number ${at}\nexport default (document) => { ${transform} };`);
    }
    writeFileSync(join(folder, `texts${at}.yaml`), lines.join('\n'));
  }
}

function peaksOf({ child: { pid } }: CliProcess): string {
  const children =
    process.platform === 'linux' ? readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) : [];
  const ofChildren = (children ?? []).map((child) => `, and ${whole(peakMegabytes(Number(child)))} MB in the child`);
  return `${whole(peakMegabytes(pid))} MB${ofChildren.join('')}`;
}

async function load(bench: Bench, one: Case, folder: string, variables: Variables): Promise<string> {
  const { rows, indexes = 1, deadLetters = 0 } = one;
  const run = new CliProcess(['run', '--setup'], variables, folder);
  try {
    // An index of dead letters alone is never ready.
    const isDone = async (): Promise<boolean> =>
      !run.alive || (await run.metric('documents_total', 'rejected')) >= deadLetters;
    await (deadLetters > 0
      ? until('the dead letters', isDone, LONGEST_LOAD_MS)
      : run.ready(LONGEST_LOAD_MS).then(() => run.wait()));
    const peaks = peaksOf(run);
    for (let at = 0; at < indexes && deadLetters === 0; at++) {
      const found = await bench.search.count(`${variables.AFTERCOMMIT_INDEX_PREFIX}texts${at}`);
      if (found !== rows) throw new WrongIndex(`A search finds ${found} of ${rows} documents`);
    }
    return peaks;
  } finally {
    await run.stop();
  }
}

async function measure(bench: Bench, one: Case): Promise<string> {
  const database = await ScratchDatabase.create(bench.postgres, 'bench');
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-bench-'));
  try {
    await database.sql(`CREATE TABLE texts (id int PRIMARY KEY, body text);
      INSERT INTO texts SELECT n, rpad('', ${one.bytes}, 'row ' || n || ' says ') FROM generate_series(1, ${one.rows}) n`);
    writeMappings(folder, one);
    return await behindProxy(bench, async (proxy) => {
      let { refusal } = one;
      proxy.intercept(({ body }, forward) => {
        const answer = body.length > LARGE_REQUEST_BYTES ? refusal : undefined;
        if (answer) refusal = undefined;
        return answer ?? forward();
      });
      const peaks = await load(bench, one, folder, {
        ...(one.embed && (await installModelRuntime())),
        DATABASE_URL: database.url,
        ELASTICSEARCH_URL: proxy.url,
        AFTERCOMMIT_INDEX_PREFIX: `${database.name}_`,
        AFTERCOMMIT_MAPPINGS: folder,
      });
      if (refusal) throw new Error('No request was large enough to be refused');
      return peaks;
    });
  } finally {
    rmSync(folder, { recursive: true });
    await Promise.all([database.drop(), bench.search.dropIndexes(database.name)]);
  }
}

/** Inputs that could take memory without bound. Each has a process of its own, and so its own peak. */
export async function runMemory(bench: Bench): Promise<string> {
  const rows: string[][] = [];
  for (const one of CASES) {
    rows.push([one.label, await measure(bench, one)]);
    note(rows.at(-1)?.join(': ') ?? '');
  }
  return table(['first load', 'peak memory'], rows);
}
