import { setTimeout as sleep } from 'node:timers/promises';
import { inspect, isDeepStrictEqual } from 'node:util';
import { until, type CliProcess } from '../product/cli-process.js';
import { ORACLE } from './accounts.js';
import { FAULTS, SEARCH_RESTART, type Scene } from './faults.js';
import { Random } from './random.js';
import { startRig, type Rig } from './rig.js';
import { Watcher } from './watcher.js';
import { Writers } from './writers.js';
import { expectGreen } from './note-faults.js';
import { Notes } from './notes.js';

export interface SoakOptions {
  seed: number;
  seconds: number;
  /** A search server to use in place of a new one. */
  searchUrl?: string;
  /** The names of the faults to draw from. Default: all. */
  faults?: string[];
  log?: (line: string) => void;
}

export interface SoakResult {
  transactions: number;
  documentsRead: number;
  comparisons: number;
  /** Of the index that the faults spoil: comparisons behind a 200, and deletes while it was red. */
  greenChecks: number;
  redChecks: number;
  /** Rows and ids that the audit has looked at, by the leaders that were up at a comparison. */
  audited: number;
  faults: Record<string, number>;
  differences: string[];
}

/** Later writes would cover up a lost one, so the index is compared this often, not only at the end. */
const FAULTS_BETWEEN_COMPARISONS = 4;
const ASYNCHRONOUS_COMMITS = 0.5;

async function compare(rig: Rig): Promise<string[]> {
  await rig.catchUp();
  const rows = await until('the oracle', () => rig.database.sql<{ id: number; doc: unknown }>(ORACLE));
  const expected = Object.fromEntries(rows.map(({ id, doc }) => [id, doc]));
  const actual = await rig.search.documents(rig.alias);
  const ids = Object.keys({ ...expected, ...actual }).filter((id) => !isDeepStrictEqual(expected[id], actual[id]));
  const dead = [...rig.runs, ...rig.workers].filter(({ alive }) => !alive);
  return [
    ...ids.map((id) => `Account ${id} is ${JSON.stringify(actual[id])}, not ${JSON.stringify(expected[id])}`),
    ...dead.map(({ stderr }) => `A process ended by itself: ${stderr.slice(-1000)}`),
  ];
}

/** In shuffled rounds, so that each has its turn. */
function* faultNames(rig: Rig, random: Random, chosen = Object.keys(FAULTS)): Generator<string, never> {
  const names = chosen.filter((name) => rig.searchServer ?? name !== SEARCH_RESTART);
  for (;;) yield* random.shuffled(names);
}

async function torment(
  { rig, watcher, notes }: Omit<Scene, 'random'>,
  options: SoakOptions,
  result: SoakResult,
): Promise<void> {
  const random = new Random(options.seed);
  const names = faultNames(rig, random.fork(), options.faults);
  const auditedBy = new Map<CliProcess, number>();
  const started = performance.now();
  const elapsed = (): number => (performance.now() - started) / 1000;
  while (elapsed() < options.seconds) {
    const writers = new Writers(rig.database.url, random.fork(), ASYNCHRONOUS_COMMITS);
    try {
      for (let turn = 0; turn < FAULTS_BETWEEN_COMPARISONS && elapsed() < options.seconds; turn++) {
        await writers.commit(random.between(5, 40));
        const name = names.next().value;
        options.log?.(`${elapsed().toFixed(0).padStart(5)} s  ${name}`);
        await FAULTS[name]?.({ rig, watcher, notes, random: random.fork() });
        result.faults[name] = (result.faults[name] ?? 0) + 1;
      }
      await sleep(random.between(0, 500));
    } finally {
      await writers.stop();
      result.transactions += writers.committed;
    }
    result.differences.push(...(await compare(rig)));
    await expectGreen({ rig, watcher, notes, random });
    result.comparisons++;
    const leader = await rig.leader();
    const audited = await leader.metric('audit_documents_total');
    result.audited += audited - (auditedBy.get(leader) ?? 0);
    auditedBy.set(leader, audited);
  }
}

/** The seed fixes the transactions and the order of the faults, but not how they interleave. */
export async function soak(options: SoakOptions): Promise<SoakResult> {
  const result: SoakResult = {
    transactions: 0,
    documentsRead: 0,
    comparisons: 0,
    greenChecks: 0,
    redChecks: 0,
    audited: 0,
    faults: {},
    differences: [],
  };
  const rig = await startRig(options.searchUrl);
  await rig.launch().catch(async (error: unknown) => {
    await rig.stop();
    throw error;
  });
  const watcher = new Watcher(rig.search, rig.alias);
  const notes = new Notes(rig.database, rig.search, `${rig.prefix}notes`, new Random(options.seed + 1));
  try {
    await torment({ rig, watcher, notes }, options, result);
  } catch (error) {
    result.differences.push(`The run could not go on: ${inspect(error)}`);
  }
  await Promise.all([watcher.stop(), notes.stop()]);
  Object.assign(result, { greenChecks: notes.greenChecks, redChecks: notes.redChecks });
  for (const red of notes.passingReds) options.log?.(`The notes were red for a time: ${red}`);
  result.documentsRead = watcher.reads;
  // It has raised a false alarm, or has mended what a comparison would have found.
  const alarms = rig.spawned
    .flatMap(({ stderr }) => stderr.split('\n').filter((line) => line.includes('the audit found')))
    .filter((line) => !notes.editedByHand.has(/notes.*found 1 wrong, and mended them: (\d+)/.exec(line)?.[1] ?? ''));
  result.differences.push(...watcher.violations, ...notes.violations, ...alarms);
  if (result.differences.length > 0)
    for (const { stderr } of [...rig.runs, ...rig.workers]) options.log?.(stderr.slice(-4000));
  await rig.stop();
  return result;
}
