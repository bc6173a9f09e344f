import { unique } from '../../support/collections.js';
import { Influence } from '../follow/influence.js';
import { outputNamed } from '../query/read-select.js';
import { isUnique } from './catalog.js';
import type { Checker } from './checker.js';
import { type CompiledKeys, compileKeys } from './compile-keys.js';
import { TableUse } from './table-use.js';

/** The rows that give documents. For a table, `selected` is `root`. */
export interface RootUses {
  selected: TableUse;
  root: TableUse;
  /** The root's column that a column of the selection passes on. */
  passedOn(name: string): string | undefined;
  /** Given if the id is not the key of the root's rows. */
  keys?: CompiledKeys;
}

/** Follows the id of a view or a query down to the table whose key it is, or else to the tables that tell it. */
export async function rootUnder(checker: Checker, selected: TableUse): Promise<RootUses> {
  const { id, table, file } = checker.definition;
  const key = selected.query ? 'query' : 'table';
  const what = selected.query ? 'a query' : 'a view';
  if (!id)
    checker.fail(
      table.line,
      `${what} needs "id": the columns that tell its rows apart, such as a table's primary key. Add it.`,
    );
  const query = await checker.read(`SELECT * FROM ${selected.sql}`, { ...table, key });
  const everyRow = await checker.within({ ...table, key }, () => new Influence(query));
  const origin = (name: string): ReturnType<Influence['columnBehind']> =>
    everyRow.columnBehind(outputNamed(query, name));
  if (unique(id.value).length < id.value.length) checker.fail(id.line, 'the id names one column twice. Remove one.');
  const outputs = id.value.map((value) => selected.column({ value, line: id.line }));
  const use = origin(id.value[0] ?? '')?.use;
  const base = checker.reader.tables.get(use?.relation.oid ?? 0);
  const passedOn = (name: string): string | undefined => (origin(name)?.use === use ? origin(name)?.name : undefined);
  const names: string[] = [];
  for (const { name, typeOid } of outputs) {
    const column = base?.columns.find((one) => one.name === passedOn(name));
    if (column?.notNull && (await checker.types.cast(column.typeOid)) === (await checker.types.cast(typeOid)))
      names.push(column.name);
  }
  if (use && base && names.length === outputs.length && isUnique(base, names))
    return { selected, root: new TableUse(file, base, use.only || undefined), passedOn };
  const keys = await checker.within({ ...table, key }, () => compileKeys(checker, selected, query, id));
  return { selected, root: new TableUse(file, keys.table, keys.roots[0]?.only), passedOn: () => undefined, keys };
}
