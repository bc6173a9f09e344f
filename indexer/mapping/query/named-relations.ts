import type { RangeVar, WithClause } from 'libpg-query';
import { isRecord } from '../../support/collections.js';

/** Each name in a FROM, and whether it is that of a WITH, which hides any table or view. */
export function* namedRelations(tree: unknown, common: string[] = []): Generator<[name: RangeVar, isCommon: boolean]> {
  if (Array.isArray(tree)) for (const item of tree) yield* namedRelations(item, common);
  if (!isRecord(tree)) return;
  const { RangeVar: name, withClause, ...rest } = tree as { RangeVar?: RangeVar; withClause?: WithClause };
  if (name) yield [name, !name.schemaname && common.includes(name.relname ?? '')];
  const tables = (withClause?.ctes ?? []).flatMap((node) => ('CommonTableExpr' in node ? [node.CommonTableExpr] : []));
  const names = tables.map(({ ctename = '' }) => ctename);
  for (const [at, table] of tables.entries())
    yield* namedRelations(table, [...common, ...(withClause?.recursive ? names : names.slice(0, at))]);
  yield* namedRelations(Object.values(rest), [...common, ...names]);
}
