import { queryOne, type Queryable } from '../postgres/sql.js';
import { howToSet } from './advice.js';

/** AFTERCOMMIT_MAX_WAL_HELD needs a leader. While none runs, only the server's own cap protects its disk. */
export async function uncappedWalWarning(db: Queryable): Promise<string | undefined> {
  const { size } = await queryOne<{ size: string }>(db, `SELECT current_setting('max_slot_wal_keep_size') AS size`);
  if (size !== '-1') return undefined;
  return (
    'max_slot_wal_keep_size is unlimited, so a stopped aftercommit can fill the disk with WAL. With a limit, the ' +
    `indexes are repaired instead. ${howToSet('max_slot_wal_keep_size', '10GB')}`
  );
}
