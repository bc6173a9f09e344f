import { tableLabel, type TableName } from '../../postgres/sql.js';
import type { Table } from './catalog.js';

export type JoinColumns = [above: string, here: string][];

export function joinText(join: JoinColumns): string {
  return `{ ${join.map(([above, here]) => `${above}: ${here}`).join(', ')} }`;
}

/** Every way in which a foreign key connects the two tables. A self-reference gives two: up and down. */
export function joinChoices(above: Table, here: Pick<Table, 'oid' | 'foreignKeys'>): JoinColumns[] {
  const choices = [...above.foreignKeys, ...here.foreignKeys].flatMap(({ from, to, columns }): JoinColumns[] => [
    ...(from.oid === above.oid && to.oid === here.oid ? [columns] : []),
    ...(from.oid === here.oid && to.oid === above.oid ? [columns.map(([a, b]): [string, string] => [b, a])] : []),
  ]);
  return [...new Map(choices.map((choice) => [joinText([...choice].sort()), choice])).values()];
}

/** A table of the same name in another schema, if the foreign keys say that it may be the one that is meant. */
export function namesakeOf(above: Table, here: Table, join?: JoinColumns): TableName | undefined {
  const isJoined = (choice: JoinColumns): boolean =>
    !join || choice.every(([upper]) => join.some(([given]) => given === upper));
  if (joinChoices(above, here).some(isJoined)) return undefined;
  return above.foreignKeys
    .flatMap(({ from, to }) => [from, to])
    .filter(({ oid, name }) => name === here.name && oid !== here.oid)
    .find((other) => joinChoices(above, { ...other, foreignKeys: [] }).some(isJoined));
}

export function whyNoJoin(above: Table, here: Table, choices: JoinColumns[]): string {
  const tables = `"${tableLabel(above)}" and "${tableLabel(here)}"`;
  if (choices.length > 0) {
    const options = choices.map((choice) => `join: ${joinText(choice)}`).join(' or ');
    return `there is more than one way to join ${tables}. Choose one: ${options}`;
  }
  const links = above.foreignKeys
    .filter(({ from, to }) => to.oid === above.oid && here.foreignKeys.some((key) => key.from.oid === from.oid))
    .map(({ from }) => `, or through: ${tableLabel(from)}`);
  const join = `join: { column of ${above.name}: column of ${here.name} }`;
  return `no foreign key connects ${tables}. Add ${join}${[...new Set(links)].join('')}`;
}
