import { indexColumnsSql } from '../mapping/check/catalog.js';
import { type Plan } from '../mapping/plan/plan.js';
import { joinedSources } from '../mapping/plan/sources.js';
import { quoted, quotedTable, tableLabel, type Queryable, type TableName } from '../postgres/sql.js';

interface Lookup {
  table: TableName;
  columns: string[];
  /** What the columns are to the mapping. */
  role?: string;
}

/** A page reads the rows of its keys, and a load reads the keys in order. */
function keyLookups({ keys }: Plan): Lookup[] {
  return (keys?.roots ?? []).flatMap(({ table, columns }) =>
    columns.some(({ asText }) => asText)
      ? []
      : [{ table, columns: columns.map(({ name }) => name), role: 'the columns of its groups' }],
  );
}

/** Each join is walked down to build a document, and up to find the documents of a changed row. */
function joinEnds(plan: Plan): Lookup[] {
  return joinedSources(plan).flatMap(({ path: [hop, above] }) =>
    hop?.join.length
      ? [
          { table: hop.table, columns: hop.join.map(({ here }) => here.name) },
          { table: (above ?? plan.selection).table, columns: hop.join.map((pair) => pair.above) },
        ]
      : [],
  );
}

/** A warning, with its SQL, for each set of join or group columns with which no index begins. */
export async function missingJoinIndexes(db: Queryable, plans: Plan[]): Promise<string[]> {
  const warnings = new Set<string>();
  for (const { table, columns, role = 'its join columns' } of plans.flatMap((plan) => [
    ...keyLookups(plan),
    ...joinEnds(plan),
  ])) {
    const [found] = await db.query<{ indexed: boolean; partitioned: boolean }>(
      `SELECT relkind = 'p' AS partitioned, EXISTS (
         SELECT FROM pg_index i WHERE indrelid = c.oid AND indisvalid AND indpred IS NULL
           AND (${indexColumnsSql('i')})[1] = ANY($2)) AS indexed
       FROM pg_class c WHERE oid = to_regclass($1) AND relkind IN ('r', 'p')`,
      [quotedTable(table), columns],
    );
    if (!found || found.indexed) continue;
    const ofAll = plans.some(({ tenant }) => tenant === table.schema) ? 'For each tenant, run the like of' : 'Run';
    const list = columns.map((column) => quoted(column)).join(', ');
    warnings.add(
      `"${tableLabel(table)}" has no index on ${role} (${columns.join(', ')}), so changes scan the table. ` +
        `${ofAll}: CREATE INDEX ${found.partitioned ? '' : 'CONCURRENTLY '}ON ${quotedTable(table)} (${list});`,
    );
  }
  return [...warnings];
}
