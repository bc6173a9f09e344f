import { BUILD_SETTINGS } from '../../documents/read-page.js';
import { rootSearches, type RootSearch } from '../../documents/root-search.js';
import { indexColumnsSql } from '../../mapping/check/catalog.js';
import type { Plan } from '../../mapping/plan/plan.js';
import { sourcesOf } from '../../mapping/plan/sources.js';
import { documentsSql } from '../../mapping/sql/document-sql.js';
import type { PostgresConfig } from '../../postgres/connection-config.js';
import { INSUFFICIENT_PRIVILEGE, sqlState } from '../../postgres/errors.js';
import { Session } from '../../postgres/session.js';
import { queryOne, quoted, tableLabel } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { messageOf, UsageError } from '../../support/errors.js';

/** A smaller table is read whole in a millisecond or so. */
const LARGE_TABLE_ROWS = 10_000;

/** A scan that the planner merely prefers to an index is its own business. */
const BY_INDEX_IF_POSSIBLE = { enable_hashjoin: 'off', enable_mergejoin: 'off' };

/** A node of EXPLAIN's JSON. */
interface Step {
  'Node Type': string;
  Schema?: string;
  'Relation Name'?: string;
  'Index Name'?: string;
  'Index Cond'?: string;
  Plans?: Step[];
}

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

/** The large tables that a statement would read from end to end. */
async function scannedTables(session: Session, { sql, parameters }: RootSearch): Promise<string[]> {
  await session.query(`DEALLOCATE ALL; PREPARE explained AS ${sql}`);
  const values = parameters > 0 ? `(${Array<string>(parameters).fill('NULL').join(', ')})` : '';
  const explain = `EXPLAIN (VERBOSE, FORMAT JSON) EXECUTE explained${values}`;
  const { 'QUERY PLAN': plans } = await queryOne<{ 'QUERY PLAN': { Plan: Step }[] }>(session, explain);
  const scanned: string[] = [];
  for (const scan of plans.flatMap(({ Plan: top }) => scansOf(top))) {
    const { Schema: schema, 'Relation Name': name, 'Index Cond': condition } = scan;
    if (schema === undefined || name === undefined) continue;
    type Facts = { rows: number; firstColumn: string | null };
    const facts = await queryOne<Facts>(session, TABLE_SQL, [quoted(schema, name), scan['Index Name']]);
    // Without its first column, a B-tree is read whole too.
    const words = condition?.split(/[\s().:,"]+/);
    const isNarrow = words && (!facts.firstColumn || /\W/.test(facts.firstColumn) || words.includes(facts.firstColumn));
    if (!isNarrow && facts.rows >= LARGE_TABLE_ROWS) scanned.push(tableLabel({ schema, name }));
  }
  return unique(scanned);
}

/** Asks the planner how it would build a page and follow each way, and warns of what it would scan. */
export async function wholeScans(postgres: PostgresConfig, plan: Plan): Promise<string[]> {
  if (!plan.uses) return [];
  const statements = [
    {
      search: { sql: documentsSql(plan), parameters: plan.id.length },
      purpose: 'to build any document',
      shown: '--sql',
    },
    ...sourcesOf(plan).flatMap(({ rows, way }, source) => {
      const [search] = way?.routes.length ? rootSearches(plan, source) : [];
      const purpose = `to find the documents of a change of "${tableLabel(rows.table)}"`;
      return search ? [{ search, purpose, shown: '--follows' }] : [];
    }),
  ];
  const session = await Session.open(postgres, { ...BUILD_SETTINGS, ...BY_INDEX_IF_POSSIBLE });
  try {
    await session.useZone(plan.timeZone);
    const warnings: string[] = [];
    for (const { search, purpose, shown } of statements) {
      for (const table of await scannedTables(session, search)) {
        const fix = `Give it an index for the condition that "aftercommit preview ${plan.index} ${shown}" shows.`;
        warnings.push(`Index "${plan.index}": PostgreSQL reads all of "${table}" ${purpose}. ${fix}`);
      }
    }
    return warnings;
  } catch (error) {
    if (sqlState(error) !== INSUFFICIENT_PRIVILEGE) throw error;
    throw new UsageError(
      `Index "${plan.index}": ${messageOf(error)}. A view reads as its owner, who needs that grant.`,
    );
  } finally {
    await session.close();
  }
}
