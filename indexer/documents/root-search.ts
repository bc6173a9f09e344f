import { documentId } from '../mapping/plan/document-id.js';
import type { Plan } from '../mapping/plan/plan.js';
import { sourcesOf } from '../mapping/plan/sources.js';
import { keyParameters, rootKeysSql, type SearchOptions } from '../mapping/sql/key-sql.js';
import { fallbacksOf, wayRootsSql } from '../mapping/sql/way-sql.js';
import { sqlState } from '../postgres/errors.js';
import { IndexFault } from '../support/errors.js';
import type { Links, Roots } from './job.js';

/** A statement that gives a row for each root: the parts of its key and, after a way, its routing. */
export interface RootSearch {
  /** For so many changed rows. */
  sql(keys: number): string;
  parameters: number;
}

/** Each of these counts has a statement, and so a plan, of its own. One for ten tags may read every product. */
const FEW_KEYS = [1, 2, 4, 8];

/** The statements that find the roots behind one source. Each is for when the one before it fails. */
export function rootSearches(plan: Plan, source: number, { ordered = false } = {}): RootSearch[] {
  const { path, way, keyColumns } = sourcesOf(plan)[source] ?? {};
  if (!path || !keyColumns) throw new IndexFault('a job does not fit the mapping');
  const search = (write: (options: SearchOptions) => string, parameters: number): RootSearch => ({
    parameters,
    sql(keys) {
      const sql = write({ ordered, mostKeys: FEW_KEYS.find((most) => keys <= most) });
      // Under a LIMIT, the planner hopes for early matches in a scan of every root. A WITH is planned without it, and still ends early.
      return ordered ? sql : `WITH "#roots" AS MATERIALIZED (${sql}) SELECT * FROM "#roots"`;
    },
  });
  if (!way) return [search((options) => rootKeysSql(plan, path, options), keyColumns.length)];
  return fallbacksOf(way).map((routes) =>
    search((options) => wayRootsSql(plan, way, routes, options), routes.length > 0 ? keyColumns.length : 0),
  );
}

/** A user's condition can fail on a row that the query would never try it on. That must not lose the change. */
export async function searchRoots<T>(
  searches: RootSearch[],
  { keys }: Links,
  run: (sql: string, values: string[][]) => Promise<T>,
): Promise<T> {
  let failure: unknown;
  for (const search of searches) {
    try {
      return await run(search.sql(keys.length), keyParameters(keys, search.parameters));
    } catch (error) {
      // An error of the statement itself also comes from the last search, which has no condition.
      if (!sqlState(error)) throw error;
      failure = error;
    }
  }
  throw failure;
}

/**
 * Rows of a search as the content of a job. Those with a routing count as changed: a related row may have hidden their
 * documents, and no change of the root will delete them.
 */
export function foundRoots(plan: Plan, rows: string[][]): Roots {
  const parts = plan.id.length;
  if (rows[0]?.length === parts) return { changed: [], routings: [], found: rows };
  const roots = rows.map((row) => ({ key: row.slice(0, parts), routing: row[parts] ?? '' }));
  return {
    changed: roots.map(({ key }) => key),
    routings: roots.filter(({ routing }) => routing).map(({ key, routing }) => [documentId(plan, key), [routing]]),
    found: [],
  };
}
