import { quotedTable, tableLabel, type Queryable, type TableName } from '../../postgres/sql.js';

const POLICIES_SQL = `
  SELECT ARRAY(SELECT format('%I%s: %s', polname, CASE WHEN NOT polpermissive THEN ' (restrictive)' END, pg_get_expr(polqual, polrelid))
               FROM pg_policy WHERE polrelid = c.oid AND polcmd IN ('r', '*') ORDER BY polname) AS policies
  FROM pg_class c WHERE oid = to_regclass($1) AND relrowsecurity`;

/** What row-level security hides in these tables, line by line. A search index shows every document to everyone. */
export async function rowSecurityLines(db: Queryable, tables: TableName[]): Promise<string[]> {
  const lines: string[] = [];
  for (const table of tables) {
    const [found] = await db.query<{ policies: string[] }>(POLICIES_SQL, [quotedTable(table)]);
    if (!found) continue;
    lines.push(
      `"${tableLabel(table)}" has row-level security, which does not hold in a search index.`,
      ...found.policies.map((policy) => `Its policy ${policy}`),
    );
  }
  return lines;
}
