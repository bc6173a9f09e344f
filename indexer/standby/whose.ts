import { queryOne, type Queryable } from '../postgres/sql.js';

interface Server {
  system: string;
  database: string;
  isStandby: boolean;
}

const SERVER_SQL = `SELECT system_identifier::text AS system, current_database() AS database, pg_is_in_recovery() AS "isStandby"
  FROM pg_control_system()`;

/** Why a server can never show the primary's commits, if that is plain to see. */
export async function whyNoStandby(primary: Queryable, other: Queryable): Promise<string | undefined> {
  const [ours, theirs] = await Promise.all([primary, other].map((db) => queryOne<Server>(db, SERVER_SQL)));
  if (ours?.system !== theirs?.system) return 'belongs to another cluster than DATABASE_URL';
  if (ours?.database !== theirs?.database) return `names another database, "${theirs?.database}"`;
  return theirs?.isStandby ? undefined : 'is no standby';
}
