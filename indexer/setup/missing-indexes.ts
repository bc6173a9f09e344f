import { indexColumnsSql } from '../mapping/check/catalog.js';
import { type Plan } from '../mapping/plan/plan.js';
import { joinedSources } from '../mapping/plan/sources.js';
import { quoted, quotedTable, tableLabel, type Queryable, type TableName } from '../postgres/sql.js';

/** Each join is walked down to build a document, and up to find the documents of a changed row. */
function joinEnds(plan: Plan): { table: TableName; columns: string[] }[] {
  return joinedSources(plan).flatMap(({ path: [hop, above] }) =>
    hop?.join.length
      ? [
          { table: hop.table, columns: hop.join.map(({ here }) => here.name) },
          { table: (above ?? plan.selection).table, columns: hop.join.map((pair) => pair.above) },
        ]
      : [],
  );
}

/** A warning, with its SQL, for each set of join columns with which no index begins. */
export async function missingJoinIndexes(db: Queryable, plans: Plan[]): Promise<string[]> {
  const warnings = new Set<string>();
  for (const { table, columns } of plans.flatMap(joinEnds)) {
    const [found] = await db.query<{ indexed: boolean; partitioned: boolean }>(
      `SELECT relkind = 'p' AS partitioned, EXISTS (
         SELECT FROM pg_index i WHERE indrelid = c.oid AND indisvalid AND indpred IS NULL
           AND (${indexColumnsSql('i')})[1] = ANY($2)) AS indexed
       FROM pg_class c WHERE oid = to_regclass($1) AND relkind IN ('r', 'p')`,
      [quotedTable(table), columns],
    );
    if (!found || found.indexed) continue;
    const list = columns.map((column) => quoted(column)).join(', ');
    warnings.add(
      `"${tableLabel(table)}" has no index on its join columns (${columns.join(', ')}), so changes scan the table. ` +
        `Run: CREATE INDEX ${found.partitioned ? '' : 'CONCURRENTLY '}ON ${quotedTable(table)} (${list});`,
    );
  }
  return [...warnings];
}
