import { queryOne, quoted, type Queryable } from '../postgres/sql.js';
import { readHolder } from '../state/holder.js';
import { isCopy, readInstallation } from '../state/installation.js';
import { hasStateTables, storedVersion } from '../state/migrations.js';
import { Store } from '../state/store.js';

/** The state schema as it is, and what creating or changing it would do to others. */
export interface StateFacts {
  version: number;
  hasTables: boolean;
  /** It came with a copy of the database, which is to have another index prefix. */
  isCopyWithOwnPrefix: boolean;
  /** A role has its name, and so has it first on its search path. An indexer's own role, which only reads, is left out. */
  namesakeRole: boolean;
  /** Others' publications FOR ALL TABLES, which take in our tables too. */
  allTablesPublications: string[];
  /** Others' slots, each of which may be a subscriber's. */
  otherSlots: string[];
}

const SURROUNDINGS_SQL = `
  SELECT EXISTS (
      SELECT FROM pg_roles r WHERE rolname = $1 AND (rolname <> current_user OR EXISTS (
        SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
        WHERE relkind IN ('r', 'p') AND nspname !~ '^(pg_|information_schema$)' AND nspname <> $1
          AND (relowner = r.oid OR NOT rolsuper AND has_table_privilege(r.oid, c.oid, 'INSERT, UPDATE, DELETE')))))
      AS "namesakeRole",
    ARRAY(SELECT pubname::text FROM pg_publication WHERE puballtables AND pubname <> $1 ORDER BY 1) AS "allTablesPublications",
    ARRAY(SELECT slot_name::text FROM pg_replication_slots, pg_database d
          WHERE database = current_database() AND datname = database AND plugin = 'pgoutput' AND NOT temporary
            AND slot_name <> ALL(SELECT pubname || '_' || d.oid FROM pg_publication) ORDER BY 1) AS "otherSlots"`;

export async function readStateFacts(
  db: Queryable,
  name: string,
  own: { addresses: string[]; indexPrefix?: string },
): Promise<StateFacts> {
  const store = new Store(db, name);
  const version = await storedVersion(store);
  const installation = version > 0 && own.indexPrefix !== undefined ? await readInstallation(store) : undefined;
  const otherPrefix = installation && installation.indexPrefix !== null && installation.indexPrefix !== own.indexPrefix;
  return {
    version,
    hasTables: await hasStateTables(store),
    isCopyWithOwnPrefix: !!otherPrefix && isCopy(installation, await readHolder(db, name, own.addresses)),
    ...(await queryOne<Pick<StateFacts, 'namesakeRole' | 'allTablesPublications' | 'otherSlots'>>(
      db,
      SURROUNDINGS_SQL,
      [name],
    )),
  };
}

export function namesakeProblem(name: string): string {
  return (
    `A role is named ${quoted(name)}, like the state schema. Through "$user" on its search path, that schema would hide ` +
    "the role's tables and catch the ones that it creates. Set another AFTERCOMMIT_NAME."
  );
}

export function subscriberProblem({ allTablesPublications, otherSlots }: StateFacts): string {
  const slots = otherSlots.length > 0 ? ` (slots: ${otherSlots.join(', ')})` : '';
  return (
    `Publication ${allTablesPublications.join(', ')} is FOR ALL TABLES, and so also sends our state tables. A PostgreSQL ` +
    `subscriber of it${slots} stops at a table or a column that it lacks. On each, run the SQL that ` +
    '"aftercommit setup --print-for-subscriber" gives; then, or if none is PostgreSQL, run "aftercommit setup --subscribers-ready".'
  );
}
