import { literal, quoted } from '../../postgres/sql.js';
import { NULL_PART, type KeyColumn, type Plan, type Selection } from '../plan/plan.js';
import { castSql, givenKeysSql, keyArraySql, matchesRootKeysSql, partsSql, tableSql } from './key-sql.js';
import { filterSql } from './rows-sql.js';
import { nullPatterns } from './value-key-sql.js';

/**
 * Lists of conditions, of which a row with one of the keys meets just one. The planner carries each below a GROUP BY and into
 * a UNION. An OR with IS NULL would read the group of NULL for every page, so that gets a SELECT of its own, which mostly does not run.
 */
function matchesSql(plan: Plan, { table: { name }, byKey }: Selection, id: KeyColumn[]): string[][] {
  if (!byKey && !plan.keys) return [[matchesRootKeysSql(name, id)]];
  return nullPatterns(id).map((nulls) =>
    id.map((column, at) => {
      const [own, given] = [quoted(name, column.name), `"#k"."#${at}"`];
      if (!nulls[at]) return `${own} = ${byKey ? given : `ANY(${keyArraySql(column, at)})`}`;
      return `${own} IS NULL AND ${byKey ? `${given} IS NULL` : `${literal(NULL_PART)} = ANY($${at + 1}::text[])`}`;
    }),
  );
}

/** The selection's rows with the keys given as parameters. `columns` are those that are needed of them. */
export function chosenRowsSql(plan: Plan, selection: Selection, columns: string[], handle: string): string {
  const { name } = selection.table;
  const id = plan.id.map((column, at) => ({ ...column, name: selection.id[at] ?? '' }));
  const wheres = matchesSql(plan, selection, id).map(
    (some) => `WHERE ${[...some, ...filterSql(selection)].join(' AND ')}`,
  );
  if (!selection.isComputed) return `FROM ${tableSql(selection)}${handle}\n${wheres.join('')}`;
  const list = columns.map((column) => quoted(name, column)).join(', ');
  const source = tableSql({ ...selection, query: plan.keys?.narrowed ?? selection.query });
  const selects = wheres.map((where) => `SELECT ${list} FROM ${source}\n${where}`);
  // OFFSET 0 has each column computed once, however often its conversion names it.
  const rows = `(${selects.join('\nUNION ALL ')} OFFSET 0) ${quoted(name)}${handle}`;
  if (selection.byKey) {
    const keys = id.map((column, at) => `${castSql(`"#k"."#${at}"`, column)} AS "#${at}"`).join(', ');
    return `FROM (SELECT DISTINCT ${keys} FROM ${givenKeysSql(id.length)}) "#k" CROSS JOIN LATERAL ${rows}`;
  }
  if (!plan.keys || id.length === 1) return `FROM ${rows}`;
  // Each part was looked for by itself. IS TRUE makes this a look into a hash, and no join that is planned for ten keys.
  const parts = partsSql(plan, id, name).map((part) => `${part} COLLATE "C"`);
  return `FROM ${rows}\nWHERE ((${parts.join(', ')}) IN (SELECT * FROM ${givenKeysSql(id.length)})) IS TRUE`;
}
