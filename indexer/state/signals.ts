import { parseLsn } from '../postgres/lsn.js';
import { literal, queryOne } from '../postgres/sql.js';
import type { Store } from './store.js';

/** The content of a logical message that tells the leader to look at the state schema now. */
export const WAKE = 'wake';

function messageSql(store: Store, content: string): string {
  return `pg_logical_emit_message(true, ${literal(store.name)}, ${literal(content)}::text)`;
}

export function wakeLeaderSql(store: Store): string {
  return messageSql(store, WAKE);
}

/** Commits a marker. All that was committed before the call lies before the position that it gives. */
export async function commitMarker(store: Store): Promise<bigint> {
  const { lsn } = await queryOne<{ lsn: string }>(store.db, `SELECT ${messageSql(store, 'marker')}::text AS lsn`);
  return parseLsn(lsn);
}
