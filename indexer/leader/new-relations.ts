import type { Pool } from '../postgres/pool.js';
import { awaitVisible, Snapshot } from '../postgres/snapshot.js';
import type { Reconciler } from '../reconcile/reconciler.js';
import type { Generation } from '../state/generations.js';
import { anyDrift } from '../state/repairs.js';
import { Outage } from '../support/errors.js';

/** Those with a partitioned table, which has no rows of its own and so is not among its members. */
export function mayGainPartitions(generations: Generation[], xid: number): Generation[] {
  return generations.filter(
    ({ storage, snapshot }) =>
      Object.values(storage).some(({ oid, members }) => !members[oid]) && !new Snapshot(snapshot).sees(xid),
  );
}

/**
 * The log is about to show rows of a relation that no generation knows. A pass finds it if it is a new partition. If it
 * has left the publication again by now, nobody can tell whose it was, and a job may have read its rows.
 */
export async function checkUnknownRelation(
  pool: Pool,
  reconciler: Reconciler,
  oid: number,
  xid: number,
): Promise<void> {
  await awaitVisible(pool, [xid]);
  await reconciler.passes.make();
  const { followed } = reconciler;
  if (!reconciler.hasReadCatalog(mayGainPartitions(followed, xid).map(({ index }) => index))) {
    throw new Outage('postgres', 'Waiting to read the catalog for a new partition.');
  }
  if (followed.some(({ storage }) => Object.values(storage).some(({ members }) => members[oid]))) return;
  const stillPublished = await pool.query(
    `SELECT FROM pg_class WHERE oid = $1 AND (relispartition OR EXISTS (SELECT FROM pg_publication_rel WHERE prrelid = $1))`,
    [oid],
  );
  if (stillPublished.length > 0) return;
  for (const generation of mayGainPartitions(followed, xid)) {
    await reconciler.drifted(generation, anyDrift('a partition came and went'));
  }
}
