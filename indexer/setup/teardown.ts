import type { Session } from '../postgres/session.js';
import { quoted, tableLabel, quotedTable, type TableName } from '../postgres/sql.js';
import { hasStateTables, STATE_TABLES } from '../state/migrations.js';
import { tryLock } from '../state/presence.js';
import { inSchema, Store } from '../state/store.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { sleep } from '../support/time.js';
import { restoreIdentitySql, type FormerIdentity } from './identity-steps.js';
import { runStep } from './run-step.js';
import { readServerFacts } from './server-facts.js';
import { dropSlotSql, freeSlot } from './slot.js';
import { stepOn } from './step.js';
import { chunks } from '../support/collections.js';

/** Long enough for the server to notice a leader that was just killed. */
const LEADER_WAIT_MS = 2000;

interface ChangedIdentity extends FormerIdentity {
  /** A publication that has come to rely on the identity that we gave it. */
  neededBy: string | null;
}

const CHANGED_SQL = `
  SELECT nspname AS schema, c.relname AS name, previous, i.relname AS "previousIndex",
    (SELECT min(pubname::text) FROM pg_publication_tables t JOIN pg_publication USING (pubname)
     WHERE schemaname = nspname AND tablename = c.relname AND (pubupdate OR pubdelete)
       AND (i.oid IS NULL AND NOT (previous = 'd' AND EXISTS (
              SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND indimmediate))
            OR EXISTS (SELECT FROM pg_tables WHERE schemaname = pubname AND tablename = 'replica_identities')))
      AS "neededBy"
  FROM state.replica_identities r JOIN pg_class c ON c.oid = relation JOIN pg_namespace n ON n.oid = c.relnamespace
  LEFT JOIN pg_class i ON i.oid = to_regclass(previous_index)
  WHERE c.relreplident = 'f' OR c.relreplident = 'i' AND EXISTS (
    SELECT FROM pg_index JOIN pg_class chosen ON chosen.oid = indexrelid
    WHERE indrelid = c.oid AND indisreplident AND chosen.relname = chosen_index)`;

async function restoreIdentities(session: Session, store: Store, signal: AbortSignal): Promise<void> {
  for (const table of await store.query<ChangedIdentity>(CHANGED_SQL)) {
    if (table.neededBy) {
      log.warn(
        `${tableLabel(table)} keeps the REPLICA IDENTITY that set-up gave it, as publication ${table.neededBy} needs it.`,
      );
      continue;
    }
    const purpose = `Restore the replica identity of ${tableLabel(table)}`;
    await runStep(session, stepOn([table], purpose, [restoreIdentitySql(table)]), signal);
  }
}

const TABLES_AT_ONCE = 500;

/** Dropping a publication takes a lock for each of its tables, and the server has no room for many thousands. */
async function thinOut(session: Session, name: string, signal: AbortSignal): Promise<void> {
  const tables = await session.query<TableName>(
    `SELECT nspname AS schema, relname AS name FROM pg_publication p JOIN pg_publication_rel ON prpubid = p.oid
     JOIN pg_class c ON c.oid = prrelid JOIN pg_namespace n ON n.oid = relnamespace WHERE pubname = $1`,
    [name],
  );
  for (const some of chunks(tables, TABLES_AT_ONCE).slice(1)) {
    const sql = `ALTER PUBLICATION ${quoted(name)} DROP TABLE ${some.map((table) => `ONLY ${quotedTable(table)}`).join(', ')};`;
    await runStep(session, stepOn(some, `Stop publishing ${some.length} tables`, [sql]), signal);
  }
}

/** Takes the lead, so that no `run` starts while its parts are removed. */
export async function excludeLeaders(session: Session, name: string, signal: AbortSignal): Promise<void> {
  const deadline = performance.now() + LEADER_WAIT_MS;
  while (!(await tryLock(session, name, 'leader'))) {
    if (performance.now() > deadline)
      throw new UsageError('An "aftercommit run" is following this database. Stop it first.');
    await sleep(100, signal);
  }
}

/** Undoes set-up in reverse order. It can be run again after a failure: the record of identities goes last. */
export async function teardown(session: Session, name: string, signal: AbortSignal): Promise<void> {
  const store = new Store(session, name);
  const { slot, slotName, publication } = await readServerFacts(session, name);
  const hasState = await hasStateTables(store);
  if (slot) {
    await freeSlot(session, slotName);
    await runStep(session, { purpose: 'Drop the slot', sql: dropSlotSql(slotName) }, signal);
  }
  if (publication) {
    await thinOut(session, name, signal);
    await runStep(session, { purpose: 'Drop the publication', sql: `DROP PUBLICATION ${quoted(name)};` }, signal);
  }
  if (!hasState) return;
  // Emptied tables have no version, and so may lack columns.
  if ((await store.query('SELECT FROM state.replica_identities')).length > 0)
    await restoreIdentities(session, store, signal);
  const dropTables = inSchema(name, `DROP TABLE IF EXISTS ${STATE_TABLES};`);
  await runStep(session, { purpose: 'Drop the state tables', sql: dropTables }, signal);
  const others = await session.query(
    `SELECT FROM pg_depend JOIN pg_namespace n ON n.oid = refobjid
     WHERE refclassid = 'pg_namespace'::regclass AND nspname = $1 AND deptype = 'n'`,
    [name],
  );
  if (others.length > 0) log.warn(`Schema ${store.schema} holds other objects, and is left in place.`);
  else await runStep(session, { purpose: 'Drop the state schema', sql: `DROP SCHEMA ${store.schema};` }, signal);
}
