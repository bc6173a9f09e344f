import { INSUFFICIENT_PRIVILEGE, LOCK_NOT_AVAILABLE, sqlState } from '../postgres/errors.js';
import type { Session } from '../postgres/session.js';
import { quotedTable } from '../postgres/sql.js';
import { codeOf, messageOf, UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { backoffMs, sleep } from '../support/time.js';
import { BY_AN_ADMINISTRATOR } from './advice.js';
import type { Step } from './step.js';

/** Locks below these leave a step's first lock free. */
const MAINTENANCE_MODES = [
  'ShareUpdateExclusiveLock',
  'ShareLock',
  'ShareRowExclusiveLock',
  'ExclusiveLock',
  'AccessExclusiveLock',
];

/** Who holds a lock on the step's tables: in one of the `modes`, or in any. */
async function lockHolders(session: Session, { tables = [] }: Step, modes?: string[]): Promise<string[]> {
  if (tables.length === 0) return [];
  const holders = await session.query<{ who: string }>(
    `SELECT DISTINCT coalesce('process ' || pid, 'a prepared transaction') || ' (' ||
       CASE WHEN usename IS NULL AND pid IS NOT NULL THEN 'autovacuum'
         ELSE concat_ws(', ', 'user ' || usename, nullif(application_name, '')) END || ')' AS who
     FROM pg_locks LEFT JOIN pg_stat_activity USING (pid)
     WHERE granted AND relation IN (SELECT to_regclass(name) FROM unnest($1::text[]) name) AND mode = ANY(coalesce($2, ARRAY[mode]))
       AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`,
    [tables.map(quotedTable), modes],
  );
  return holders.map(({ who }) => who);
}

function warnOfBlockers(step: Step, holders: string[]): void {
  log.warn(
    `${step.purpose}: waiting for other sessions to release the table${holders.length > 0 ? ': ' : ''}${holders.join(', ')}.`,
  );
}

/** Asked first by whoever tries unbidden, so that a role without the right takes no lock and logs no error. */
export async function ownsTablesOf(session: Session, { tables = [] }: Step): Promise<boolean> {
  const sql = `SELECT FROM pg_class WHERE oid IN (SELECT to_regclass(name) FROM unnest($1::text[]) name)
    AND NOT pg_has_role(relowner, 'USAGE')`;
  return (await session.query(sql, [tables.map(quotedTable)])).length === 0;
}

/** Runs DDL under the session's short lock timeout, so that the application never queues behind it for long. */
export async function runStep(
  session: Session,
  step: Step,
  signal: AbortSignal,
  { attempts = Infinity } = {},
): Promise<void> {
  const maintainers = await lockHolders(session, step, MAINTENANCE_MODES);
  if (maintainers.length > 0) warnOfBlockers(step, maintainers);
  for (let failures = 0; ; failures++) {
    try {
      await session.query(step.sql);
      log.info(`${step.purpose}: done.`);
      return;
    } catch (error) {
      if (sqlState(error) === INSUFFICIENT_PRIVILEGE) {
        const statement = step.sql.includes('.installation') ? '' : ` (${step.sql.split('\n').at(-1)})`;
        throw new UsageError(`${step.purpose}${statement}: ${messageOf(error)}. To go on, ${BY_AN_ADMINISTRATOR}.`);
      }
      if (codeOf(error) !== LOCK_NOT_AVAILABLE || failures + 1 >= attempts) throw error;
      if (failures === 0) warnOfBlockers(step, await lockHolders(session, step));
      await sleep(backoffMs(failures + 2), signal);
    }
  }
}
