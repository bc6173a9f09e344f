import { literal, quoted, quotedTable, tableLabel, type TableName } from '../postgres/sql.js';
import { inSchema } from '../state/store.js';
import { UsageError } from '../support/errors.js';
import { hasIdentity, spareKeyFor, type InspectedTable, type Member } from './inspect-tables.js';
import { stepOn, type Step } from './step.js';

/** To the `index` given, or else to FULL. What it was before our first change is kept for `teardown`. */
export function setIdentitySql(name: string, table: TableName, index?: string): string[] {
  const remember = inSchema(
    name,
    'INSERT INTO state.replica_identities (relation, previous, previous_index, chosen_index)',
  );
  return [
    `${remember}
SELECT oid, relreplident, (SELECT indexrelid::regclass::text FROM pg_index WHERE indrelid = c.oid AND indisreplident),
  ${index === undefined ? 'NULL' : literal(index)}
FROM pg_class c WHERE oid = ${literal(quotedTable(table))}::regclass
ON CONFLICT (relation) DO UPDATE SET chosen_index = excluded.chosen_index;`,
    `ALTER TABLE ${quotedTable(table)} REPLICA IDENTITY ${index === undefined ? 'FULL' : `USING INDEX ${quoted(index)}`};`,
  ];
}

/** Each name may have its schema. */
export function tablesNamed(names: string[], tables: InspectedTable[]): InspectedTable[] {
  return names.flatMap((given) => {
    const named = tables.filter(({ needs: { table } }) =>
      [table.name, `${table.schema}.${table.name}`].includes(given.trim()),
    );
    const unsafe = named
      .flatMap(({ members }) => members)
      .find(({ identity, fullIsUnsafe }) => identity !== 'f' && fullIsUnsafe);
    if (unsafe)
      throw new UsageError(`A full identity would make the updates of "${given}" fail, as ${unsafe.fullIsUnsafe}.`);
    if (named.length > 0) return named;
    const mapped = tables.map(({ needs }) => tableLabel(needs.table)).join(', ');
    throw new UsageError(
      `--full-identity-for names "${given}", which no mapping uses. The mapped tables are ${mapped}.`,
    );
  });
}

/** FULL, as no migration can take it away. An index serves only where FULL would block the application's writes. */
export function identitySteps(
  name: string,
  tables: InspectedTable[],
  { fullIdentity, improve = false }: { fullIdentity: InspectedTable[]; improve?: boolean },
): Step[] {
  // A partition may be mapped by itself and through its parent, and has one identity for both.
  const uses = new Map<number, { member: Member; identity: string[]; lacking: boolean }>();
  for (const { members, needs } of tables) {
    for (const member of members) {
      const { identity = [], lacking = false } = uses.get(member.oid) ?? {};
      uses.set(member.oid, {
        member,
        identity: [...identity, ...needs.identity],
        lacking: lacking || !hasIdentity(member, needs),
      });
    }
  }
  return [...uses.values()].flatMap(({ member, identity, lacking }) => {
    const isChosen = fullIdentity.some(({ members }) => members.some(({ oid }) => oid === member.oid));
    const wantsFull = (isChosen || (improve && member.borrowsIndex)) && member.identity !== 'f' && !member.fullIsUnsafe;
    if (!lacking && !wantsFull) return [];
    const index = member.fullIsUnsafe ? spareKeyFor(member, identity) : undefined;
    // Each use alone may have a key that the other lacks. The mapping is then reported as not set up.
    if (index === undefined && member.fullIsUnsafe) return [];
    return stepOn([member], `Log the old rows of ${tableLabel(member)}`, setIdentitySql(name, member, index));
  });
}

/** A table as `state.replica_identities` remembers it. */
export interface FormerIdentity extends TableName {
  previous: string;
  previousIndex: string | null;
}

export function restoreIdentitySql(table: FormerIdentity): string {
  const { previous, previousIndex } = table;
  const plain = previous === 'n' ? 'NOTHING' : 'DEFAULT';
  return `ALTER TABLE ${quotedTable(table)} REPLICA IDENTITY ${previousIndex ? `USING INDEX ${quoted(previousIndex)}` : plain};`;
}
