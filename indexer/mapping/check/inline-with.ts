import { unique } from '../../support/collections.js';
import { linksOfReaders, type LinkColumn } from '../follow/with-links.js';
import { isWhole, materializedIn } from '../follow/with-queries.js';
import type { Plan } from '../plan/plan.js';
import type { Query, TableUse, WithQuery } from '../query/model.js';
import type { Checker } from './checker.js';
import { isIndexed } from './measure-links.js';
import { passageAt } from './query-warnings.js';

/** A reader with no index on its link would scan the table for each document, which is worse than once for a page. */
async function eachHasAnIndex({ session }: Checker, readers: LinkColumn[][]): Promise<boolean> {
  for (const links of readers) {
    const found = await Promise.all(links.map(({ use, name }) => isIndexed(session, use.relation, [name])));
    if (!found.includes(true)) return false;
  }
  return true;
}

function notMaterialized(sql: string, places: number[]): string {
  const bytes = Buffer.from(sql);
  const starts = [0, ...unique(places).sort((a, b) => a - b)];
  return starts.map((start, at) => bytes.toString('utf8', start, starts[at + 1])).join(' NOT MATERIALIZED ');
}

/** Marks each WITH as NOT MATERIALIZED that is safe and quicker so. Gives the new texts, and those that are still computed apart. */
export async function inlineWith(
  checker: Checker,
  outline: Buffer,
  query: Query,
  root: TableUse,
): Promise<{ inlined: Plan['inlined']; materialized: WithQuery[] }> {
  const syntax = await checker.reader.syntax();
  const places = new Map<string, number[]>();
  const materialized: WithQuery[] = [];
  for (const common of materializedIn(query)) {
    const { value } = passageAt(checker.passages, outline, common.at) ?? {};
    const readers = isWhole(common) ? linksOfReaders(query, common, root) : undefined;
    const start = value ? common.at - outline.lastIndexOf(value, common.at) : 0;
    const word =
      value && readers && syntax.tokens(value).find((token) => token.start > start && /^as$/i.test(token.text));
    if (word && (await eachHasAnIndex(checker, readers))) places.set(value, [...(places.get(value) ?? []), word.end]);
    else materialized.push(common);
  }
  const inlined = [...places].map(([sql, ends]): [string, string] => [sql, notMaterialized(sql, ends)]);
  return { inlined: inlined.length > 0 ? inlined : undefined, materialized };
}
