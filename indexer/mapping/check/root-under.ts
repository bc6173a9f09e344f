import { unique } from '../../support/collections.js';
import { Influence } from '../follow/influence.js';
import { outputNamed } from '../query/read-select.js';
import type { Checker } from './checker.js';
import { TableUse } from './table-use.js';

/** The rows that give documents. For a table, `selected` is `root`. */
export interface RootUses {
  selected: TableUse;
  root: TableUse;
  /** The root's column that a column of the selection passes on. */
  passedOn(name: string): string | undefined;
}

/** Follows the id of a view or a query down to the table whose key it is. */
export async function rootUnder(checker: Checker, selected: TableUse): Promise<RootUses> {
  const { id, table, file } = checker.definition;
  const key = selected.query ? 'query' : 'table';
  const what = selected.query ? 'a query' : 'a view';
  if (!id)
    checker.fail(table.line, `${what} needs "id": its columns that pass on the primary key of one table. Add it.`);
  const query = await checker.read(`SELECT * FROM ${selected.sql}`, { ...table, key });
  const everyRow = await checker.within({ ...table, key }, () => new Influence(query));
  const origin = (name: string): ReturnType<Influence['columnBehind']> =>
    everyRow.columnBehind(outputNamed(query, name));
  const origins = id.value.map((name) => {
    const { typeOid } = selected.column({ value: name, line: id.line });
    const found = origin(name);
    const column = checker.reader.tables
      .get(found?.use.relation.oid ?? 0)
      ?.columns.find((one) => one.name === found?.name);
    if (found && column) return { ...found, types: [typeOid, column.typeOid] };
    const cause = 'it is computed, or comes from a UNION or from the nullable side of an outer join';
    const fix =
      'Select the key as it is. For another form of id, use "id: { template: … }"; for several tables, a mapping for each and "aliases".';
    return checker.fail(id.line, `the id column "${name}" does not pass on the key of one table: ${cause}. ${fix}`);
  });
  const [use, other] = unique(origins.map((one) => one.use));
  const base = checker.reader.tables.get(use?.relation.oid ?? 0);
  if (!use || !base || other) checker.fail(id.line, 'the id columns come from several tables. Name the key of one.');
  for (const { name, types } of origins) {
    const casts = [await checker.types.cast(types[0] ?? 0), await checker.types.cast(types[1] ?? 0)];
    if (casts[0] !== casts[1])
      checker.fail(id.line, `the id column "${name}" changes its type on the way. Select the key as it is.`);
  }
  const passedOn = (name: string): string | undefined => (origin(name)?.use === use ? origin(name)?.name : undefined);
  return { selected, root: new TableUse(file, base, use.only || undefined), passedOn };
}
