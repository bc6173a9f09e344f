import { whyUnfollowable } from '../mapping/check/catalog.js';
import type { Plan } from '../mapping/plan/plan.js';
import { quoted, quotedTable, tableLabel, type Queryable, type TableName } from '../postgres/sql.js';
import { hasIdentity, spareKeyFor, type InspectedTable, type Member } from './inspect-tables.js';

export function grantSelectSql(table: TableName, role: string): string {
  return `GRANT SELECT ON ${quotedTable(table)} TO ${quoted(role)};`;
}

function memberRefusal(member: Member, table: InspectedTable): string | undefined {
  const label = `"${tableLabel(member)}"`;
  if (member.filtered) {
    return `the publication sends only some rows or columns of ${label}. Drop the table from it, and run setup again.`;
  }
  const needsFull = !hasIdentity(member, table.needs) && !spareKeyFor(member, table.needs.identity);
  if (member.fullIsUnsafe && (member.identity === 'f' || needsFull)) {
    const columns = table.needs.identity.map((column) => quoted(column)).join(', ');
    return (
      `${label} needs the old values of ${columns} in the log, but REPLICA IDENTITY FULL would make its updates fail, ` +
      `as ${member.fullIsUnsafe}. Change that, or create a unique index over its key and these columns, if all are NOT NULL, and run: ` +
      `ALTER TABLE ${quotedTable(member)} REPLICA IDENTITY USING INDEX …;`
    );
  }
  return whyUnfollowable(member);
}

/** What set-up cannot put right. */
export function refusals(table: InspectedTable): string[] {
  const problems = table.members.flatMap((member) => memberRefusal(member, table) ?? []);
  if (table.rowSecurity) {
    const label = `"${tableLabel(table.needs.table)}"`;
    problems.push(
      `row-level security would hide rows of ${label}. Give aftercommit a separate role with BYPASSRLS, and never give ` +
        "that to the application's role.",
    );
  }
  return problems;
}

/** All that the role needs a grant on. */
export function unreadable(tables: InspectedTable[], unreadableViews: TableName[]): TableName[] {
  return [...tables.filter(({ readable }) => !readable).map(({ needs }) => needs.table), ...unreadableViews];
}

export function whyUnreadable(table: TableName, role: string): string {
  return `the role may not read "${tableLabel(table)}". Run: ${grantSelectSql(table, role)}`;
}

/** A partition, or a table that inherits, would bring one tenant's rows into others' documents. */
export function whyMixesTenants(
  { needs: { table }, members }: InspectedTable,
  isTenant: (schema: string) => boolean,
): string | undefined {
  const member = members.find(({ schema }) => schema !== table.schema && isTenant(schema));
  return (
    member &&
    `"${tableLabel(table)}" holds the rows of "${tableLabel(member)}", which are one tenant's. Read it with ONLY, or map each tenant's own table.`
  );
}

const RUN_SETUP = 'Run "aftercommit setup", or start "run" with --setup.';

/** What set-up has yet to do for the log to carry a member's changes. */
export function whyNotSetUp(member: Member, table: InspectedTable, fix = RUN_SETUP): string | undefined {
  const label = `"${tableLabel(member)}"`;
  if (!member.publishedBy) return `${label} is not in the publication. ${fix}`;
  if (hasIdentity(member, table.needs)) return undefined;
  return `the replica identity of ${label} does not cover ${table.needs.identity.join(', ')}. ${fix}`;
}

/** The views that our role must read and may not. It needs the tables under them too, to find a change's documents. */
export async function unreadableViews(db: Queryable, plans: Plan[]): Promise<TableName[]> {
  const views = plans.flatMap(({ views = [] }) => views.filter(({ needsGrant }) => needsGrant));
  if (views.length === 0) return [];
  return db.query<TableName>(
    `SELECT DISTINCT schema, name FROM unnest($1::name[], $2::name[]) views(schema, name)
     JOIN pg_namespace n ON nspname = schema JOIN pg_class c ON relnamespace = n.oid AND relname = name
     WHERE NOT has_any_column_privilege(c.oid, 'SELECT') ORDER BY 1, 2`,
    [views.map(({ table }) => table.schema), views.map(({ table }) => table.name)],
  );
}
