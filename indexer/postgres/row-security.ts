import { queryOne, quoted, type Queryable } from './sql.js';

/** Signs that the role is not ours alone. A schema with a table `crash_guard` is a state schema. */
const ROLE_SQL = `
  SELECT current_user AS role,
    EXISTS (
      SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
      WHERE relkind IN ('r', 'p', 'v') AND nspname !~ '^(pg_|information_schema$)'
        AND NOT EXISTS (SELECT FROM pg_class WHERE relnamespace = n.oid AND relname = 'crash_guard')
        AND (pg_has_role(relowner, 'USAGE') OR has_table_privilege(c.oid, 'DELETE')
             OR has_any_column_privilege(c.oid, 'INSERT, UPDATE')))
    OR EXISTS (SELECT FROM pg_policy, unnest(polroles) named WHERE CASE WHEN named <> 0 THEN pg_has_role(named, 'USAGE') END)
    OR EXISTS (SELECT FROM pg_stat_activity WHERE usename = current_user AND application_name NOT LIKE 'aftercommit%')
    AS shared`;

/** How to read past row-level security. BYPASSRLS on the application's own role would end the isolation of its tenants. */
export async function rowSecurityAdvice(db: Queryable): Promise<string> {
  const { role, shared } = await queryOne<{ role: string; shared: boolean }>(db, ROLE_SQL);
  const separate =
    "give aftercommit a separate role: CREATE ROLE … LOGIN BYPASSRLS PASSWORD '…'; put that in DATABASE_URL, and have " +
    'an administrator run the SQL that "aftercommit setup --print" then gives.';
  return shared
    ? `The application seems to use the role ${quoted(role)} too, so leave it under its policies, and ${separate}`
    : `If nothing but aftercommit uses this role, run: ALTER ROLE ${quoted(role)} BYPASSRLS; Otherwise ${separate}`;
}
