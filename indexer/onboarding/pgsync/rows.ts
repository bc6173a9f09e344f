import type { Table } from '../../mapping/check/catalog.js';
import { queryOne, type Queryable } from '../../postgres/sql.js';
import type { PgsyncNode, Note } from './node.js';

export function isView(node: PgsyncNode, table: Table | undefined): boolean {
  return table ? table.kind === 'v' || table.kind === 'm' : node.isView;
}

/** The key that names a node's rows. A materialized view is not in the log, so its SELECT is followed instead. */
export async function rowsKey(
  node: PgsyncNode,
  table: Table | undefined,
  { db, note }: { db?: Queryable; note: Note },
): Promise<{ table: string } | { query: string }> {
  if (!table && node.isView) {
    const fix = 'If it is materialized, import again with DATABASE_URL set, which carries over its SELECT.';
    note(node.source, `"${node.table}" is taken for a plain view. ${fix}`);
  }
  if (!db || table?.kind !== 'm') return { table: node.table };
  const { query } = await queryOne<{ query: string }>(db, 'SELECT pg_get_viewdef($1::oid, true) AS query', [table.oid]);
  note(
    node.source,
    `the materialized view "${node.table}" becomes a "query". The index no longer waits for its refresh.`,
  );
  return { query: `${query.trim().replace(/;$/, '')}\n` };
}
