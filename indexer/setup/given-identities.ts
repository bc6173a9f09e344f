import type { Queryable } from '../postgres/sql.js';
import { storedVersion } from '../state/migrations.js';
import { Store } from '../state/store.js';

export interface GivenIdentity {
  oid: number;
  /** Its identity is an index of the application's that set-up chose, perhaps under a new name. */
  borrowsIndex: boolean;
}

const GIVEN_SQL = `
  SELECT c.oid, relreplident = 'i' AND chosen_index IS NOT NULL AND NOT EXISTS (
      SELECT FROM pg_index JOIN pg_class i ON i.oid = indexrelid
      WHERE indrelid = c.oid AND i.relname = chosen_index AND NOT indisreplident) AS "borrowsIndex"
  FROM state.replica_identities r JOIN pg_class c ON c.oid = relation WHERE c.oid = ANY($1::oid[])`;

/** Those of the relations whose identity set-up has changed. */
export async function givenIdentities(
  db: Queryable,
  name: string,
  relations: number[],
): Promise<Map<number, GivenIdentity>> {
  const store = new Store(db, name);
  const given = (await storedVersion(store)) > 0 ? await store.query<GivenIdentity>(GIVEN_SQL, [relations]) : [];
  return new Map(given.map((one) => [one.oid, one]));
}
