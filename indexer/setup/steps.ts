import { quoted, quotedTable, tableLabel, type TableName } from '../postgres/sql.js';
import { identitySteps } from './identity-steps.js';
import type { InspectedTable } from './inspect-tables.js';
import type { ServerFacts } from './server-facts.js';
import type { StateFacts } from './state-facts.js';
import { stateSteps } from './state-steps.js';
import { stepOn, type Step } from './step.js';
import { grantSelectSql, unreadable } from './table-problems.js';
import { unique } from '../support/collections.js';

export interface SetupInput {
  name: string;
  facts: ServerFacts;
  state: StateFacts;
  tables: InspectedTable[];
  /** Those of the indexes that are followed without a file. */
  kept: InspectedTable[];
  /** Also do what spares trouble later, although the tables can be followed without. */
  improve: boolean;
  unreadableViews: TableName[];
  /** Those that get a full identity, so that every update of unmapped columns can be skipped. */
  fullIdentity: InspectedTable[];
  /** Published tables that no mapping uses. */
  unused: TableName[];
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

/** By major version, the first release that sends a table's changes if it joins a publication amid open transactions. */
const FIRST_SOUND_RELEASES = [140018, 150013, 160009, 170005];

/** On an older one, the step keeps writers out for its moment. */
function keepWritersOutSql(tables: TableName[], version: number): string[] {
  const major = (number: number): number => Math.floor(number / 10_000);
  const affected = FIRST_SOUND_RELEASES.some((sound) => major(sound) === major(version) && version < sound);
  return affected ? [`LOCK TABLE ${tables.map(quotedTable).join(', ')} IN SHARE MODE;`] : [];
}

/**
 * A published parent brings its future partitions along, with the primary key as their identity. Without a primary key
 * that would fail their updates, so each partition is published by name once it has its identity.
 */
export function publishSteps(name: string, tables: InspectedTable[], version: number, improve = false): Step[] {
  const added = new Set<number>();
  return tables.flatMap(({ oid, needs, members, partitioned, primaryKey, listed }): Step[] => {
    if (added.has(oid)) return [];
    const asParent = partitioned && primaryKey !== null;
    const unlist = partitioned && listed && !asParent;
    const missing = members.filter((member) => (unlist || !member.publishedBy) && !added.has(member.oid));
    const listsParent = !listed && (improve || missing.length > 0 || members.length === 0);
    const targets = asParent ? (listsParent ? [needs.table] : []) : missing;
    const locked = [...(unlist ? [needs.table] : []), ...targets];
    if (locked.length === 0) return [];
    for (const one of [...missing.map((member) => member.oid), ...(partitioned ? [oid] : [])]) added.add(one);
    const statements = [
      ...keepWritersOutSql(locked, version),
      ...(unlist ? [membershipSql(name, 'DROP', needs.table)] : []),
      ...targets.map((target) => membershipSql(name, 'ADD', target)),
    ];
    return [stepOn(locked, `Publish ${tableLabel(needs.table)}`, statements)];
  });
}

/** What is still to do, apart from the slot. Identities come first: publishing a table without one fails its updates. */
export function setupSteps(input: SetupInput): Step[] {
  const { name, facts, state, unused, improve } = input;
  const tables = [...input.tables, ...input.kept];
  return [
    ...stateSteps(name, facts, state),
    ...identitySteps(name, tables, input),
    ...publicationSteps(input),
    ...publishSteps(name, tables, facts.version, improve),
    ...unused.map((table) =>
      stepOn([table], `Stop publishing ${tableLabel(table)}`, [membershipSql(name, 'DROP', table)]),
    ),
  ];
}

/** The same for the given mappings alone, and without what they can do without. */
export function neededSteps(input: SetupInput): Step[] {
  return setupSteps({ ...input, kept: [], improve: false });
}

export function grantSteps({ tables, unreadableViews, facts }: SetupInput): Step[] {
  const schemas = unique(tables.filter(({ usable }) => !usable).map(({ needs }) => needs.table.schema));
  return [
    ...schemas.map((schema) => ({
      purpose: `Let aftercommit use the schema ${schema}`,
      sql: `GRANT USAGE ON SCHEMA ${quoted(schema)} TO ${quoted(facts.role)};`,
    })),
    ...unreadable(tables, unreadableViews).map((table) => ({
      purpose: `Let aftercommit read ${tableLabel(table)}`,
      sql: grantSelectSql(table, facts.role),
    })),
  ];
}
