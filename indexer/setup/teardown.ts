import type { Session } from '../postgres/session.js';
import { quoted, quotedTable, tableLabel, type TableName } from '../postgres/sql.js';
import { storedVersion } from '../state/migrations.js';
import { tryLock } from '../state/presence.js';
import { inSchema, Store } from '../state/store.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { sleep } from '../support/time.js';
import { runStep } from './run-step.js';
import { readServerFacts } from './server-facts.js';
import { dropSlotSql, freeSlot } from './slot.js';

/** Long enough for the server to notice a leader that was just killed. */
const LEADER_WAIT_MS = 2000;

interface ChangedIdentity extends TableName {
  previous: string;
  previousIndex: string | null;
  /** A publication that has come to rely on the full identity. */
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
  FROM state.replica_identities JOIN pg_class c ON c.oid = relation JOIN pg_namespace n ON n.oid = c.relnamespace
  LEFT JOIN pg_class i ON i.oid = to_regclass(previous_index)
  WHERE c.relreplident = 'f'`;

function identitySql({ previous, previousIndex }: ChangedIdentity): string {
  if (previousIndex) return `USING INDEX ${quoted(previousIndex)}`;
  return previous === 'n' ? 'NOTHING' : 'DEFAULT';
}

async function restoreIdentities(session: Session, store: Store, signal: AbortSignal): Promise<void> {
  for (const table of await store.query<ChangedIdentity>(CHANGED_SQL)) {
    if (table.neededBy) {
      log.warn(`${tableLabel(table)} keeps REPLICA IDENTITY FULL, as publication ${table.neededBy} needs it.`);
      continue;
    }
    const sql = `ALTER TABLE ${quotedTable(table)} REPLICA IDENTITY ${identitySql(table)};`;
    await runStep(session, { purpose: `Restore the replica identity of ${tableLabel(table)}`, sql }, signal);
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
  const hasState = (await storedVersion(store)) > 0;
  if (slot) {
    await freeSlot(session, slotName);
    await runStep(session, { purpose: 'Drop the slot', sql: dropSlotSql(slotName) }, signal);
  }
  if (publication) {
    await runStep(session, { purpose: 'Drop the publication', sql: `DROP PUBLICATION ${quoted(name)};` }, signal);
  }
  if (!hasState) return;
  await restoreIdentities(session, store, signal);
  // Tables are dropped by name: the schema may be one that also holds the user's own.
  const tables = [
    'waits',
    'dead_letters',
    'generations',
    'indexes',
    'replica_identities',
    'crash_guard',
    'installation',
  ];
  const dropTables = inSchema(name, `DROP TABLE ${tables.map((table) => `state.${table}`).join(', ')};`);
  await runStep(session, { purpose: 'Drop the state tables', sql: dropTables }, signal);
  const others = await session.query(
    `SELECT FROM pg_depend JOIN pg_namespace n ON n.oid = refobjid
     WHERE refclassid = 'pg_namespace'::regclass AND nspname = $1 AND deptype = 'n'`,
    [name],
  );
  if (others.length > 0) log.warn(`Schema ${store.schema} holds other objects, and is left in place.`);
  else await runStep(session, { purpose: 'Drop the state schema', sql: `DROP SCHEMA ${store.schema};` }, signal);
}
