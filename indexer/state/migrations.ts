import { INSUFFICIENT_PRIVILEGE, sqlState } from '../postgres/errors.js';
import { currentRole } from '../postgres/session.js';
import { quoted, type Queryable, type Statement } from '../postgres/sql.js';
import { UsageError } from '../support/errors.js';
import { inSchema, Store } from './store.js';

/** Released entries never change. A new version of the schema is a new entry. */
const MIGRATIONS = [
  `CREATE TABLE state.installation (
  only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
  version int NOT NULL DEFAULT 0,
  id uuid NOT NULL DEFAULT gen_random_uuid(),
  index_prefix text,
  events_in_redis boolean NOT NULL DEFAULT false,
  lineage text,
  publication oid,
  position pg_lsn,
  oldest_unwritten timestamptz,
  causes text[] NOT NULL DEFAULT '{}',
  transactions bigint NOT NULL DEFAULT 0,
  documents bigint NOT NULL DEFAULT 0,
  reported_at timestamptz
);
INSERT INTO state.installation DEFAULT VALUES;
CREATE UNLOGGED TABLE state.crash_guard (only_row boolean PRIMARY KEY DEFAULT true);
CREATE TABLE state.replica_identities (
  relation regclass PRIMARY KEY,
  previous "char" NOT NULL,
  previous_index text
);
CREATE TABLE state.indexes (
  name text PRIMARY KEY,
  definition json NOT NULL,
  revision int NOT NULL DEFAULT 1,
  request json,
  problem text,
  refusal text
);
CREATE TABLE state.generations (
  id text PRIMARY KEY,
  index_name text NOT NULL,
  physical text NOT NULL,
  phase text NOT NULL CHECK (phase IN ('building', 'live', 'retired')),
  definition json NOT NULL,
  plan json NOT NULL,
  storage json NOT NULL,
  snapshot text NOT NULL,
  final_settings json NOT NULL,
  reason text NOT NULL,
  checkpoint json,
  done bigint NOT NULL DEFAULT 0,
  total bigint NOT NULL DEFAULT 0,
  stale text,
  frozen boolean NOT NULL DEFAULT false,
  since timestamptz NOT NULL DEFAULT now()
);
CREATE TABLE state.dead_letters (
  generation text REFERENCES state.generations ON DELETE CASCADE,
  id text,
  key text[] NOT NULL,
  routings text[] NOT NULL,
  reason text NOT NULL,
  version bigint NOT NULL,
  failed_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (generation, id)
);
CREATE TABLE state.waits (
  id uuid PRIMARY KEY,
  refresh boolean NOT NULL,
  asked_at timestamptz NOT NULL DEFAULT now(),
  outcome json
);`,
  `ALTER TABLE state.installation
  ADD home json,
  ADD files text,
  ADD files_pinned boolean NOT NULL DEFAULT false,
  ADD superseded_files text[] NOT NULL DEFAULT '{}',
  ADD warnings text[] NOT NULL DEFAULT '{}',
  ADD traffic json NOT NULL DEFAULT '{}';
ALTER TABLE state.generations
  ADD origin json,
  ADD beat int NOT NULL DEFAULT 0,
  ADD epoch int NOT NULL DEFAULT 0,
  ADD drifts jsonb NOT NULL DEFAULT '[]',
  ADD repair json,
  ADD last_repair json;
ALTER TABLE state.dead_letters ADD retries int NOT NULL DEFAULT 0, ADD retried_at timestamptz;
ALTER TABLE state.replica_identities ADD chosen_index text;`,
  `ALTER TABLE state.installation
  ADD writing boolean NOT NULL DEFAULT false,
  ADD stalled_on text,
  ADD stalled_since timestamptz;
ALTER TABLE state.indexes ADD fileless boolean NOT NULL DEFAULT false, ADD previous json;
ALTER TABLE state.generations
  ADD refusal text,
  ADD doubted_at timestamptz,
  ADD least_epoch int NOT NULL DEFAULT 0,
  ADD commands text[] NOT NULL DEFAULT '{}';
ALTER TABLE state.dead_letters
  ALTER reason DROP NOT NULL,
  ADD cause text,
  ADD document text NOT NULL DEFAULT 'served',
  ADD removed_at timestamptz;
ALTER TABLE state.waits ADD indexes text[];`,
  `ALTER TABLE state.generations ADD swapping boolean NOT NULL DEFAULT false;
UPDATE state.generations SET swapping = true WHERE stale = 'its swap was interrupted';
ALTER TABLE state.dead_letters ADD fails_alone boolean NOT NULL DEFAULT false;
UPDATE state.dead_letters SET fails_alone = true WHERE reason LIKE 'fails while other documents pass%';
UPDATE state.dead_letters SET document = 'unknown' WHERE reason IS NOT NULL AND cause IS NULL;`,
  `ALTER TABLE state.generations
  ADD ticked_at timestamptz NOT NULL DEFAULT now(),
  ADD unticked_from timestamptz NOT NULL DEFAULT now(),
  ADD unticked_to timestamptz NOT NULL DEFAULT now(),
  ADD recomputed_at timestamptz NOT NULL DEFAULT now();`,
  'ALTER TABLE state.generations ADD audit json;',
  `CREATE TABLE state.tenants (
  generation text REFERENCES state.generations ON DELETE CASCADE,
  name text,
  state text NOT NULL CHECK (state IN ('pending', 'followed', 'broken', 'gone')),
  problem text,
  loaded boolean NOT NULL,
  alias_problem text,
  drift json,
  checkpoint json,
  found json NOT NULL,
  aliases json,
  PRIMARY KEY (generation, name)
);
ALTER TABLE state.indexes ADD awaits_tenants boolean NOT NULL DEFAULT false;
ALTER TABLE state.dead_letters ADD tenant text;
ALTER TABLE state.waits ADD tenants text[];`,
];

export const STATE_VERSION = MIGRATIONS.length;

/** They are always named: the schema may be one that also holds the user's own. */
export const STATE_TABLES =
  'state.waits, state.tenants, state.dead_letters, state.generations, state.indexes, state.replica_identities, state.crash_guard, state.installation';

/** They may be empty, as after a restore of the schema alone. */
export async function hasStateTables(store: Store): Promise<boolean> {
  const found = await store.query(
    `SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
     WHERE nspname = $1 AND relname IN ('installation', 'crash_guard')`,
    [store.name],
  );
  return found.length === 2;
}

/** 0 if the schema holds nothing of ours. */
export async function storedVersion(store: Store): Promise<number> {
  if (!(await hasStateTables(store))) return 0;
  const [row] = await store
    .query<{ version: number }>('SELECT version FROM state.installation')
    .catch(async (error) => {
      if (sqlState(error) !== INSUFFICIENT_PRIVILEGE) throw error;
      const role = quoted(await currentRole(store.db));
      throw new UsageError(
        `The state schema ${store.schema} belongs to another role. Run: GRANT ALL ON SCHEMA ${store.schema} TO ${role}; ` +
          `GRANT ALL ON ALL TABLES IN SCHEMA ${store.schema} TO ${role};`,
      );
    });
  const version = row?.version ?? 0;
  if (version <= MIGRATIONS.length) return version;
  throw new UsageError(`The state schema ${store.schema} was written by a newer aftercommit. Upgrade this one.`);
}

/** The statements that bring the schema from `version` to the newest, for one transaction. Empty if it is there. */
export function migrationSql(name: string, version: number): string {
  if (version === MIGRATIONS.length) return '';
  const statements = [...MIGRATIONS.slice(version), `UPDATE state.installation SET version = ${MIGRATIONS.length};`];
  return inSchema(name, statements.join('\n'));
}

/**
 * For a command that only looks. Each read of an older schema comes after its migration, in a transaction that is rolled
 * back, since the release that runs on it could not start again otherwise. The version stays, and tells what is still to do.
 */
export function asIfMigrated(db: Queryable, name: string): Queryable {
  const tables = inSchema(name, STATE_TABLES).split(', ');
  return {
    async query<Row>(sql: string | Statement, values?: unknown[]): Promise<Row[]> {
      const text = typeof sql === 'string' ? sql : sql.text;
      const readsState = /^\s*(SELECT|WITH)\b/.test(text) && tables.some((table) => text.includes(table));
      const version = readsState ? await storedVersion(new Store(db, name)) : 0;
      if (version === 0 || version === STATE_VERSION) return db.query<Row>(sql, values);
      try {
        await db.query(`BEGIN READ WRITE; ${inSchema(name, MIGRATIONS.slice(version).join('\n'))}`);
        return await db.query<Row>(sql, values);
      } finally {
        await db.query('ROLLBACK');
      }
    },
  };
}

export const NOT_SET_UP = 'Run "aftercommit setup", or "aftercommit run --setup".';

export async function requireState(store: Store): Promise<void> {
  if ((await storedVersion(store)) > 0) return;
  const what = (await hasStateTables(store)) ? 'has an empty state schema' : 'has no state schema';
  throw new UsageError(`This database ${what} ${store.schema}. ${NOT_SET_UP}`);
}
