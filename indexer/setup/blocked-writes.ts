import type { Pool } from '../postgres/pool.js';
import { prepared, queryOne, quoted, quotedTable, tableLabel, type Queryable } from '../postgres/sql.js';
import { STATE_VERSION, storedVersion } from '../state/migrations.js';
import { inSchema, Store } from '../state/store.js';
import { isBug, messageOf } from '../support/errors.js';
import { log } from '../support/log.js';
import { restoreIdentitySql, setIdentitySql, type FormerIdentity } from './identity-steps.js';
import { FULL_IS_UNSAFE_SQL, IDENTITY_COLUMNS_SQL, identitySql, publicationsSql } from './publications-sql.js';
import { ownsTablesOf, runStep } from './run-step.js';
import { serverVersion } from './server-facts.js';
import { stepOn, type Step } from './step.js';

/** A table that we published or gave its identity, and whose identity is FULL or missing. */
interface Suspect extends FormerIdentity {
  full: boolean;
  /** We changed its identity. */
  changed: boolean;
  hasPrimaryKey: boolean;
  /** The table that our publication lists for it, as SQL. */
  listedAs: string | null;
  fullIsUnsafe: string | null;
  generatedAreLeftOut: boolean;
}

const PUBLISHED_SQL = `published(oid) AS (
    SELECT prrelid FROM pg_publication_rel JOIN pg_publication p ON p.oid = prpubid WHERE pubname = $1
    UNION SELECT inhrelid FROM pg_inherits JOIN published ON inhparent = published.oid)`;

const suspectsSql = (version: number, changedSql: string): string => `
  WITH RECURSIVE ${PUBLISHED_SQL},
    changed AS (${changedSql}),
    suspects AS MATERIALIZED (
      SELECT m.oid, relname, relnamespace, relreplident FROM pg_class m
      WHERE m.oid IN (SELECT oid FROM published UNION SELECT relation FROM changed) AND relkind = 'r'
        AND (relreplident = 'f' OR ${IDENTITY_COLUMNS_SQL} IS NULL))
  SELECT nspname AS schema, m.relname AS name, m.relreplident = 'f' AS full, previous IS NOT NULL AS changed, previous,
    (SELECT relname FROM pg_class WHERE oid = to_regclass(previous_index)) AS "previousIndex",
    ${identitySql('m.oid', 'indisprimary')} IS NOT NULL AS "hasPrimaryKey",
    entries.listed_as AS "listedAs", ${FULL_IS_UNSAFE_SQL} AS "fullIsUnsafe",
    generated.stored AND entries.ours_without_generated AS "generatedAreLeftOut"
  FROM suspects m JOIN pg_namespace n ON n.oid = relnamespace LEFT JOIN changed ON relation = m.oid,
    ${publicationsSql('$1', version)}
  WHERE entries.any_changes ORDER BY 1, 2`;

const CHANGED_SQL = 'SELECT relation::oid, previous, previous_index FROM state.replica_identities';
const NONE_CHANGED_SQL = 'SELECT NULL::oid AS relation, NULL::"char" AS previous, NULL::text AS previous_index';

/** Any write to a catalog row gives it a new xmin. */
const stamp = (from: string): string => `(SELECT count(*) || ':' || sum(xmin::text::int8) FROM ${from})`;

/** A new column shows in its table's own row. */
const digestSql = (version: number): string => `
  WITH RECURSIVE ${PUBLISHED_SQL},
    line(oid) AS (
      TABLE published UNION SELECT relation::oid FROM state.replica_identities
      UNION SELECT inhparent FROM pg_inherits JOIN line ON inhrelid = line.oid)
  SELECT concat_ws('/', ${stamp('pg_class WHERE oid IN (TABLE line)')}, ${stamp('pg_index WHERE indrelid IN (TABLE line)')},
    ${stamp('pg_publication_rel WHERE prrelid IN (TABLE line)')}, ${stamp('pg_publication')},
    ${stamp('state.replica_identities')}, ${version >= 150000 ? stamp('pg_publication_namespace') : 'NULL'}) AS digest`;

/** Moves with all that could block a write. It costs a fraction of `findBlockedWrites`, and needs the state schema. */
export async function blockedWritesDigest(db: Queryable, name: string, version: number): Promise<string> {
  return (await queryOne<{ digest: string }>(db, prepared(inSchema(name, digestSql(version))), [name])).digest;
}

export interface BlockedWrites {
  /** Names the outage, its cause and its cure. */
  problem: string;
  cure: Step;
}

/** The cause, and the statements that end it. The application comes first, so a cure may break an index. */
function diagnose(name: string, table: Suspect): { cause: string; cure: string[] } | undefined {
  const { full, changed, listedAs, fullIsUnsafe } = table;
  const unpublish = listedAs ? [`ALTER PUBLICATION ${quoted(name)} DROP TABLE ONLY ${listedAs};`] : [];
  if (!full) {
    if (!listedAs && !changed) return undefined;
    const setFull = `ALTER TABLE ${quotedTable(table)} REPLICA IDENTITY FULL;`;
    const restore = changed && table.hasPrimaryKey ? [restoreIdentitySql({ ...table, previous: 'd' })] : unpublish;
    const cause = `it has no replica identity, and aftercommit ${listedAs ? 'publishes it' : 'chose the index that was its identity'}`;
    return { cause, cure: fullIsUnsafe ? restore : [setFull] };
  }
  if (fullIsUnsafe && changed) {
    const hadIdentity = table.previousIndex !== null || (table.previous !== 'n' && table.hasPrimaryKey);
    const cause = `aftercommit gave it REPLICA IDENTITY FULL, and now ${fullIsUnsafe}`;
    return { cause, cure: [restoreIdentitySql(table), ...(hadIdentity ? [] : unpublish)] };
  }
  if (fullIsUnsafe)
    return { cause: `aftercommit publishes it with REPLICA IDENTITY FULL, and ${fullIsUnsafe}`, cure: unpublish };
  if (!table.generatedAreLeftOut) return undefined;
  const cause = "it has REPLICA IDENTITY FULL, and aftercommit's publication leaves out its generated columns";
  return { cause, cure: [`ALTER PUBLICATION ${quoted(name)} SET (publish_generated_columns = stored);`] };
}

/** The tables whose updates and deletes PostgreSQL refuses because of our set-up and some later DDL. */
async function findBlockedWrites(db: Queryable, name: string): Promise<BlockedWrites[]> {
  const stateVersion = await storedVersion(new Store(db, name));
  const sql = suspectsSql(await serverVersion(db), stateVersion > 0 ? inSchema(name, CHANGED_SQL) : NONE_CHANGED_SQL);
  return (await db.query<Suspect>(prepared(sql), [name])).flatMap((table) => {
    const { cause, cure = [] } = diagnose(name, table) ?? {};
    if (cure.length === 0) return [];
    const label = tableLabel(table);
    const problem = `The application's UPDATE and DELETE on "${label}" fail, as ${cause}. Run: ${cure.join(' ')}`;
    const setsFull = !table.full && !table.fullIsUnsafe && stateVersion === STATE_VERSION;
    return {
      problem,
      cure: stepOn(
        [table],
        `Let the application write to ${label} again`,
        setsFull ? setIdentitySql(name, table) : cure,
      ),
    };
  });
}

/** Gives the problems that remain. With `cure`, each is logged and its cure is tried once, if the role may. */
export async function checkApplicationWrites(pool: Pool, name: string, { cure }: { cure: boolean }): Promise<string[]> {
  const remaining: string[] = [];
  for (const blocked of await findBlockedWrites(pool, name)) {
    if (!cure || !(await pool.withSession((session) => ownsTablesOf(session, blocked.cure)))) {
      remaining.push(blocked.problem);
      continue;
    }
    try {
      await pool.withSession((session) => runStep(session, blocked.cure, session.lost, { attempts: 1 }));
      log.error(`${blocked.problem} That has been done.`);
    } catch (error) {
      if (isBug(error)) throw error;
      remaining.push(`${blocked.problem} aftercommit could not: ${messageOf(error)}`);
    }
  }
  return remaining;
}

/** An outage of the application comes before any other finding, and with `cure` is ended before any other step. */
export async function checkApplication(pool: Pool, name: string, how: { cure: boolean }): Promise<void> {
  for (const problem of await checkApplicationWrites(pool, name, how)) log.error(problem);
}
