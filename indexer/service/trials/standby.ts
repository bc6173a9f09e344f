import { ofReadUrl } from '../../postgres/connection-config.js';
import { Session } from '../../postgres/session.js';
import { queryOne } from '../../postgres/sql.js';
import { whyNoStandby } from '../../standby/whose.js';
import { Failure, messageOf } from '../../support/errors.js';
import { sleep } from '../../support/time.js';
import type { Runtime } from '../runtime.js';

const LAG_POLLS = 30;
const POLL_MS = 100;

/** Rejects if DATABASE_READ_URL would take no reads off the primary now. */
export async function tryStandby({ pool, config: { standby } }: Runtime): Promise<void> {
  if (!standby) return;
  await using session = await Session.open(standby).catch((error: unknown) => {
    throw new Failure(ofReadUrl(messageOf(error)));
  });
  const named = `DATABASE_READ_URL (${standby.label})`;
  const problem = await whyNoStandby(pool, session);
  if (problem) throw new Failure(`${named} ${problem}. Point it at a streaming standby of that database, or unset it.`);
  const { lsn } = await queryOne<{ lsn: string }>(pool, 'SELECT pg_current_wal_flush_lsn()::text AS lsn');
  for (let polls = 0; polls < LAG_POLLS; polls++, await sleep(POLL_MS))
    if ((await session.query('SELECT WHERE pg_last_wal_replay_lsn() >= $1', [lsn])).length > 0) return;
  throw new Failure(
    `${named} lags behind the primary. See that it streams, and that its replay is not paused or delayed.`,
  );
}
