import { isRowFault } from '../postgres/errors.js';
import { bare, sqlTokens } from '../postgres/sql-tokens.js';
import { tableLabel } from '../postgres/sql.js';
import type { Comparison } from '../verify/comparison.js';
import { Expected } from '../verify/expected.js';

const DEPTHS = new Map(Object.entries({ '(': 1, '[': 1, case: 1, ')': -1, ']': -1, end: -1 }));

/** The conditions that AND joins at the top, as they were written. With an OR there, it is one. */
export function conjunctsOf(sql: string): string[] {
  const parts: string[] = [];
  let [depth, betweens, start] = [0, 0, 0];
  for (const token of sqlTokens(sql)) {
    const word = bare(token);
    depth += DEPTHS.get(word) ?? 0;
    if (depth !== 0) continue;
    if (word === 'or') return [sql.trim()];
    if (word === 'between') betweens++;
    else if (word === 'and' && betweens > 0) betweens--;
    else if (word === 'and') {
      parts.push(sql.slice(start, token.at));
      start = token.at + word.length;
    }
  }
  return [...parts, sql.slice(start)].map((part) => part.trim());
}

/** What keeps an id's row from giving a document. Nothing, if there is no such row. */
export async function whyFiltered({ parts, expected }: Comparison, id: string): Promise<string | undefined> {
  const { plan, pool, search, transforms } = parts;
  const { where, isComputed, query, table } = plan.selection;
  const keys = await expected.keysOf([id]);
  const passes = async (condition?: string): Promise<boolean> => {
    const under = { ...plan, selection: { ...plan.selection, where: condition } };
    return (await new Expected(pool, under, 0, search.dialect, { transforms }).rowsOf(keys)).has(id);
  };
  if (where && (await passes())) {
    for (const condition of conjunctsOf(where)) if (!(await passes(condition))) return condition;
    return where;
  }
  // An id of several rows, or one among a row's many, is not that of a root.
  if (!isComputed || plan.listedId) return undefined;
  const roots = await expected.rowVersions(keys).catch((error: unknown) => {
    if (!isRowFault(error)) throw error;
  });
  if (!roots?.has(id)) return undefined;
  return query?.trim() ?? `the conditions and joins of the view ${tableLabel(table)}`;
}
