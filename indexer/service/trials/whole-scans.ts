import { BUILD_SETTINGS } from '../../documents/read-page.js';
import { rootSearches } from '../../documents/root-search.js';
import { indexColumnsSql } from '../../mapping/check/catalog.js';
import type { Plan } from '../../mapping/plan/plan.js';
import { isRoot, sourcesOf } from '../../mapping/plan/sources.js';
import { crossingSql } from '../../mapping/sql/clock-sql.js';
import { documentsSql } from '../../mapping/sql/document-sql.js';
import type { PostgresConfig } from '../../postgres/connection-config.js';
import { INSUFFICIENT_PRIVILEGE, sqlState } from '../../postgres/errors.js';
import { Session } from '../../postgres/session.js';
import { queryOne, quoted, quotedTable, tableLabel } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { messageOf, UsageError } from '../../support/errors.js';
import { explained, stepsUnder, type Step } from './explain.js';
import { wideWays } from './wide-ways.js';

/** A smaller table is read whole in a millisecond or so. */
const LARGE_TABLE_ROWS = 10_000;

/** A scan that the planner merely prefers to an index is its own business. */
const BY_INDEX_IF_POSSIBLE = { enable_hashjoin: 'off', enable_mergejoin: 'off' };

const TABLE_SQL = `
  SELECT greatest(reltuples, pg_stat_get_live_tuples(c.oid)) AS rows,
    (SELECT (${indexColumnsSql('i')})[1] FROM pg_index i JOIN pg_class x ON x.oid = indexrelid
     WHERE indrelid = c.oid AND x.relname = $2 AND x.relam = (SELECT oid FROM pg_am WHERE amname = 'btree')) AS "firstColumn"
  FROM pg_class c WHERE oid = to_regclass($1)`;

/** The steps that read a table. A scan in index order right under a LIMIT ends early, and is left out. */
function scansOf(step: Step, above?: Step): Step[] {
  if (step['Node Type'] === 'Bitmap Index Scan') return [{ ...above, ...step }];
  const endsEarly = above?.['Node Type'] === 'Limit' && step['Index Name'] !== undefined && !step['Index Cond'];
  const own = /^(Seq|Index|Index Only) Scan$/.test(step['Node Type']) && !endsEarly ? [step] : [];
  return [...own, ...(step.Plans ?? []).flatMap((below) => scansOf(below, step))];
}

/** Whether a step reads a value from outside itself: a parameter, or a column of rows that it does not scan. */
function isCorrelated(top: Step): boolean {
  const steps = stepsUnder(top);
  const own = steps.map(({ Alias: alias }) => alias);
  const tests = steps.flatMap((step) => [step.Filter, step['Join Filter'], step['Index Cond']]).join(' ');
  const named = tests.replace(/'[^']*'/g, '').matchAll(/"([^"]+)"\.|([a-z_]\w*)\.|\$\d/g);
  return [...named].some(([, inQuotes, plain]) => !own.includes(inQuotes ?? plain ?? ''));
}

/** The name of a WITH around the scan that is the same for all keys. No index would narrow that. */
function wholeWith(top: Step, scan: Step): string | undefined {
  const holdsIt = (step: Step): boolean => stepsUnder(step).some(({ Alias: alias }) => alias === scan.Alias);
  const around = stepsUnder(top).findLast((step) => step['Subplan Name']?.startsWith('CTE ') && holdsIt(step));
  if (!around || around['Node Type'] === 'Recursive Union' || isCorrelated(around)) return undefined;
  return around['Subplan Name']?.slice('CTE '.length);
}

/** The large tables that a statement would read from end to end. */
async function scannedTables(session: Session, top: Step): Promise<{ table: string; scan: Step }[]> {
  const scanned: { table: string; scan: Step }[] = [];
  for (const scan of scansOf(top)) {
    const { Schema: schema, 'Relation Name': name, 'Index Cond': condition } = scan;
    if (schema === undefined || name === undefined) continue;
    type Facts = { rows: number; firstColumn: string | null };
    const facts = await queryOne<Facts>(session, TABLE_SQL, [quoted(schema, name), scan['Index Name']]);
    // Without its first column, a B-tree is read whole too.
    const words = condition?.split(/[\s().:,"]+/);
    const isNarrow = words && (!facts.firstColumn || /\W/.test(facts.firstColumn) || words.includes(facts.firstColumn));
    if (!isNarrow && facts.rows >= LARGE_TABLE_ROWS) scanned.push({ table: tableLabel({ schema, name }), scan });
  }
  return scanned;
}

function indexAdvice({ index }: Plan, flag: string): string {
  return `Give it an index for the condition that "aftercommit preview ${index} ${flag}" shows.`;
}

async function scansOfBuild(session: Session, plan: Plan): Promise<string[]> {
  const top = await explained(session, documentsSql(plan), plan.id.length);
  return (await scannedTables(session, top)).map(({ table, scan }) => {
    const name = wholeWith(top, scan);
    const fix = name
      ? `It is in the WITH "${name}", which is computed apart from the keys. Write that with AS NOT MATERIALIZED (…).`
      : indexAdvice(plan, '--sql');
    return `"${table}" to build any document. ${fix}`;
  });
}

async function scansOfSearches(session: Session, plan: Plan): Promise<string[]> {
  const scans: string[] = [];
  for (const [at, source] of sourcesOf(plan).entries()) {
    const [search] = isRoot(source) || source.way?.routes.length === 0 ? [] : rootSearches(plan, at);
    if (!search) continue;
    const purpose = `to find the documents of a change of "${tableLabel(source.rows.table)}"`;
    for (const { table } of await scannedTables(session, await explained(session, search.sql(1), search.parameters)))
      scans.push(`"${table}" ${purpose}. ${indexAdvice(plan, '--follows')}`);
  }
  return scans;
}

async function scansOfTicks(session: Session, plan: Plan): Promise<string[]> {
  const scans: string[] = [];
  for (const crossing of plan.clock?.crossings ?? []) {
    const own = sourcesOf(plan)[crossing.source ?? -1]?.rows.table;
    const fix =
      own && crossing.index
        ? `Run: CREATE INDEX ON ${quotedTable(own)} ${crossing.index};`
        : `Give the value that "aftercommit preview ${plan.index} --follows" shows an index, or store it in a column that has one.`;
    for (const { table } of await scannedTables(session, await explained(session, crossingSql(crossing), 2)))
      scans.push(`"${table}" each time that it looks for rows that cross the clock. ${fix}`);
  }
  return scans;
}

/** Asks the planner how it would build a page and follow each change. Warns of what it would scan, and of ways that find much. */
export async function wholeScans(postgres: PostgresConfig, plan: Plan): Promise<string[]> {
  if (!plan.uses && sourcesOf(plan).every(isRoot)) return [];
  await using session = await Session.open(postgres, { ...BUILD_SETTINGS, ...BY_INDEX_IF_POSSIBLE });
  try {
    await session.useZone(plan.timeZone);
    const scans = unique([
      ...(await scansOfBuild(session, plan)),
      ...(await scansOfSearches(session, plan)),
      ...(await scansOfTicks(session, plan)),
    ]);
    const problems = [...scans.map((scan) => `PostgreSQL reads all of ${scan}`), ...(await wideWays(session, plan))];
    return problems.map((problem) => `Index "${plan.index}": ${problem}`);
  } catch (error) {
    if (sqlState(error) !== INSUFFICIENT_PRIVILEGE) throw error;
    throw new UsageError(
      `Index "${plan.index}": ${messageOf(error)}. A view reads as its owner, who needs that grant.`,
    );
  }
}
