import { quotedTable, tableLabel, type Queryable } from '../../postgres/sql.js';
import type { InspectedTable } from '../../setup/inspect-tables.js';
import type { TrafficTotals } from '../../support/traffic.js';

/** Documents for each change, from which a needless one is worth some more WAL. */
const FAN_OUT = 10;

async function hasUnmappedColumn(db: Queryable, { needs }: InspectedTable): Promise<boolean> {
  const sql = `SELECT FROM pg_attribute WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped AND attname <> ALL($2)`;
  return (await db.query(sql, [quotedTable(needs.table), needs.reads])).length > 0;
}

/** Names the tables whose updates have rewritten many documents each, though they may have changed none. */
export async function needlessWrites(
  db: Queryable,
  traffic: TrafficTotals,
  tables: InspectedTable[],
): Promise<string[]> {
  const warnings: string[] = [];
  for (const table of tables) {
    if (!table.members.some(({ identity, fullIsUnsafe }) => identity !== 'f' && !fullIsUnsafe)) continue;
    const label = tableLabel(table.needs.table);
    for (const [index, { [label]: counts }] of Object.entries(traffic)) {
      if (!counts?.assumed) continue;
      const each = counts.documents / (counts.changes - counts.skipped);
      if (each < FAN_OUT || !(await hasUnmappedColumn(db, table))) continue;
      warnings.push(
        `A change of "${label}" rewrites about ${each.toLocaleString('en')} documents of "${index}", and for ${counts.assumed.toLocaleString('en')} ` +
          'updates the log did not tell whether a mapped column had changed. To skip all that touch none, run ' +
          `"aftercommit setup --full-identity-for ${label}".`,
      );
    }
  }
  return warnings;
}
