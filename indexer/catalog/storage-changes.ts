import { changedDependency } from '../mapping/check/dependencies.js';
import type { Plan } from '../mapping/plan/plan.js';
import { ROOT_SOURCE, sourcesOf } from '../mapping/plan/sources.js';
import { quotedTable, tableLabel } from '../postgres/sql.js';
import type { InspectedTable, Member } from '../setup/inspect-tables.js';
import { anyDrift } from '../state/repairs.js';
import type { Storage, TableStorage, MemberStorage, Drift } from '../state/stored.js';

export function storageOf(tables: InspectedTable[]): Storage {
  const entries = tables.map(
    ({ needs, oid, namedBy, columns, labels, dependencies, members }): [string, TableStorage] => {
      const stored = members.map(
        ({ oid: member, name, filenode, attachedBy, publishedBy }): [number, MemberStorage] => [
          member,
          { name, filenode, attachedBy, publishedBy },
        ],
      );
      return [
        quotedTable(needs.table),
        { oid, namedBy, columns, labels, dependencies, members: Object.fromEntries(stored) },
      ];
    },
  );
  return Object.fromEntries(entries);
}

/** Members that are new to `before`, and whose rows the log may not have shown. */
export function unloggedArrivals(before: TableStorage | undefined, table: InspectedTable): Member[] {
  // Ids are given out in order, so a lower one is the entry of a parent that was published before the partition was made.
  const loggedFromBirth = ({ bornAsPartition, publishedBy, oid }: Member): boolean =>
    bornAsPartition && table.listed && Number(publishedBy ?? Infinity) < oid;
  return table.members.filter((member) => !before?.members[member.oid] && !loggedFromBirth(member));
}

/** A row of such a table makes its own document and no other, and no second row has its key. */
function isOnlyRoot(plan: Plan, { needs, partitioned }: InspectedTable): boolean {
  const uses = sourcesOf(plan).flatMap(({ rows }, at) =>
    quotedTable(rows.table) === quotedTable(needs.table) ? [at] : [],
  );
  return partitioned && uses.every((at) => at === ROOT_SOURCE);
}

/** Rows that came or went without the log showing it. `filled` are the arrivals that hold, or held, rows. */
export function memberDrifts(plan: Plan, before: TableStorage, table: InspectedTable, filled: Member[]): Drift[] {
  const label = `"${tableLabel(table.needs.table)}"`;
  const drift = (reason: string, narrow: Pick<Drift, 'rows' | 'strays'>, unpublished: number[] = []): Drift => ({
    ...anyDrift(reason),
    ...(isOnlyRoot(plan, table) && narrow),
    unpublished,
  });
  const arrived = filled.map(({ oid, name }) =>
    drift(
      `partition "${name}" of ${label} was attached with rows, or got some before it was published`,
      { rows: [oid], strays: false },
      [oid],
    ),
  );
  const changed = Object.entries(before.members).flatMap(([id, known]) => {
    const oid = Number(id);
    const member = table.members.find((candidate) => candidate.oid === oid);
    const left = `partition "${known.name}" of ${label} was detached or dropped`;
    if (!member) return drift(left, { rows: [], strays: true });
    if (member.attachedBy === known.attachedBy && member.publishedBy === known.publishedBy) return [];
    const reason =
      member.attachedBy === known.attachedBy ? `"${known.name}" was out of the publication for a time` : left;
    return drift(reason, { rows: [oid], strays: true }, [oid]);
  });
  return [...arrived, ...changed];
}

/** VACUUM FULL changes the file alone, and SET NOT NULL the column's row alone. A rewrite that moves data changes both. */
function columnChange(before: TableStorage, table: InspectedTable, label: string): string | undefined {
  const rewritten = table.members.some(({ oid, filenode }) => (before.members[oid]?.filenode ?? filenode) !== filenode);
  for (const [name, known] of Object.entries(before.columns)) {
    const column = table.columns[name];
    if (column?.number !== known.number) return `column "${name}" of ${label} was replaced`;
    if (rewritten && column.definedBy !== known.definedBy) return `column "${name}" of ${label} was rewritten`;
  }
  return undefined;
}

/** A definition that the documents depend on, if one has changed. */
export function dependencyChange(stored: Storage, tables: InspectedTable[]): string | undefined {
  const before = Object.values(stored).find(({ dependencies }) => dependencies)?.dependencies;
  const now = tables.find(({ dependencies }) => dependencies)?.dependencies;
  if (!before || !now) return undefined;
  const changed = changedDependency(before, now);
  return changed && `${changed} was changed`;
}

/** What has changed about all rows without the log showing it, if anything has. */
export function storageChange(before: TableStorage | undefined, table: InspectedTable): string | undefined {
  const label = `"${tableLabel(table.needs.table)}"`;
  if (before?.oid !== table.oid) return `table ${label} was replaced by another of its name`;
  if (before.namedBy !== table.namedBy) return `table ${label} was renamed and back, or changed its owner`;
  const renamed = Object.entries(before.labels).find(([oid, text]) => (table.labels[oid] ?? text) !== text);
  if (renamed) return `the enum label "${renamed[1]}" in ${label} was renamed`;
  return columnChange(before, table, label);
}
