import { literal, quoted, quotedTable, tableLabel, type TableName } from '../postgres/sql.js';
import { migrationSql } from '../state/migrations.js';
import { inSchema } from '../state/store.js';
import { covers, hasIdentity, type InspectedTable, type Member } from './inspect-tables.js';
import type { ServerFacts } from './server-facts.js';
import { grantSelectSql } from './table-problems.js';

/** Statements for one transaction. */
export interface Step {
  purpose: string;
  sql: string;
}

export interface SetupInput {
  name: string;
  facts: ServerFacts;
  stateVersion: number;
  tables: InspectedTable[];
  /** Give every table a full identity, so that updates of unmapped columns can be skipped. */
  fullIdentity: boolean;
  /** Published tables that no mapping uses. */
  unused: TableName[];
}

function stateSteps({ name, facts, stateVersion }: SetupInput): Step[] {
  const migration = migrationSql(name, stateVersion);
  if (!migration) return [];
  const role = quoted(facts.role);
  // A DBA may run this for us. The tables must still be ours, so that later releases can migrate them.
  const handOver = [...migration.matchAll(/CREATE (?:UNLOGGED )?TABLE (\S+)/g)].map(
    ([, table]) => `ALTER TABLE ${table} OWNER TO ${role};`,
  );
  const schema = facts.hasSchema ? [] : [`CREATE SCHEMA ${quoted(name)} AUTHORIZATION ${role};`];
  return [{ purpose: 'Create the state schema', sql: [...schema, migration, ...handOver].join('\n') }];
}

function identityStep(name: string, member: Member): Step {
  const remember = inSchema(name, 'INSERT INTO state.replica_identities');
  return {
    purpose: `Log the old rows of ${tableLabel(member)}`,
    sql: `${remember}
SELECT oid, relreplident, (SELECT indexrelid::regclass::text FROM pg_index WHERE indrelid = c.oid AND indisreplident)
FROM pg_class c WHERE oid = ${literal(quotedTable(member))}::regclass ON CONFLICT DO NOTHING;
ALTER TABLE ${quotedTable(member)} REPLICA IDENTITY FULL;`,
  };
}

function identitySteps({ name, tables, fullIdentity }: SetupInput): Step[] {
  const members = tables.flatMap(({ members: all, needs }) =>
    all.filter(
      (member) => !hasIdentity(member, needs) || (fullIdentity && member.identity !== 'f' && !member.fullIsUnsafe),
    ),
  );
  return [...new Map(members.map((member) => [member.oid, identityStep(name, member)])).values()];
}

function publicationSteps({ name, facts }: SetupInput): Step[] {
  if (facts.publication?.complete) return [];
  // From PostgreSQL 18, a full identity makes updates fail unless generated columns are published.
  const generated = facts.version >= 180000 ? ', publish_generated_columns = stored' : '';
  const options = `(publish = 'insert, update, delete, truncate', publish_via_partition_root = false${generated})`;
  return facts.publication
    ? [{ purpose: 'Publish every kind of change', sql: `ALTER PUBLICATION ${quoted(name)} SET ${options};` }]
    : [{ purpose: 'Create the publication', sql: `CREATE PUBLICATION ${quoted(name)} WITH ${options};` }];
}

function membershipSql(name: string, action: 'ADD' | 'DROP', table: TableName): string {
  return `ALTER PUBLICATION ${quoted(name)} ${action} TABLE ONLY ${quotedTable(table)};`;
}

/**
 * A published parent brings its future partitions along, with the primary key as their identity. Where that would not
 * do, each partition is published by name once it has its identity.
 */
function membershipSteps({ name, tables, unused }: SetupInput): Step[] {
  const added = new Set<number>();
  const steps = tables.flatMap((table): Step[] => {
    const { needs, members, partitioned, listed } = table;
    const asParent = partitioned && covers(table.primaryKey, needs);
    const unlist = partitioned && listed && !asParent;
    const missing = members.filter((member) => (unlist || !member.publishedBy) && !added.has(member.oid));
    const targets = asParent ? (listed ? [] : [needs.table]) : missing;
    for (const member of missing) added.add(member.oid);
    const statements = [
      ...(unlist ? [membershipSql(name, 'DROP', needs.table)] : []),
      ...targets.map((target) => membershipSql(name, 'ADD', target)),
    ];
    return statements.length > 0 ? [{ purpose: `Publish ${tableLabel(needs.table)}`, sql: statements.join('\n') }] : [];
  });
  const removals = unused.map((table) => ({
    purpose: `Stop publishing ${tableLabel(table)}`,
    sql: membershipSql(name, 'DROP', table),
  }));
  return [...steps, ...removals];
}

/** What is still to do, apart from the slot. Identities come first: publishing a table without one fails its updates. */
export function setupSteps(input: SetupInput): Step[] {
  return [...stateSteps(input), ...identitySteps(input), ...publicationSteps(input), ...membershipSteps(input)];
}

export function grantSteps({ tables, facts }: SetupInput): Step[] {
  return tables
    .filter(({ readable }) => !readable)
    .map((table) => ({
      purpose: `Let aftercommit read ${tableLabel(table.needs.table)}`,
      sql: grantSelectSql(table, facts.role),
    }));
}
