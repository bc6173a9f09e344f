import type { Plan } from '../mapping/plan/plan.js';
import { documentsSql, type DocumentsOptions } from '../mapping/sql/document-sql.js';
import { PAGE_BYTES } from './page-room.js';
import { MOST_DOCUMENTS } from './reasons.js';

export interface PageSqlOptions extends DocumentsOptions {
  maxDocumentBytes: number;
  /** Expressions for the page's `hasDeadLetters`, `epoch` and `beat`. */
  factsSql?: string[];
  /** An expression that is false for a page that must be read again, as its time does not fit its snapshot. */
  isTimelySql?: string;
}

/**
 * A row with the snapshot, the facts and whether it is in time. Then for each document its text, routing, size and key, and where
 * ids are listed its id. The parameters are the parts of the keys, the room, and there the ids whose texts are not wanted.
 */
export function pageSql(plan: Plan, options: PageSqlOptions): string {
  const { maxDocumentBytes, factsSql = ['false', '0'], isTimelySql } = options;
  const [room, unwanted] = [`$${plan.id.length + 1}`, `$${plan.id.length + 2}::text[]`];
  const names = [...plan.id.map((_, at) => `k${at}`), ...(plan.listedId ? ['id'] : [])];
  const size = `CASE WHEN octet_length(json) <= ${maxDocumentBytes} THEN octet_length(json) ELSE 0 END`;
  // OFFSET 0 keeps the planner from building each document twice.
  const built = `(${documentsSql(plan, options)}\nOFFSET 0) documents`;
  const documents = plan.listedId
    ? `(SELECT CASE WHEN id NOT IN (SELECT unnest(${unwanted})) THEN json END AS json, routing, ${names.join(', ')}
        FROM ${built} LIMIT ${MOST_DOCUMENTS + 1}) wanted`
    : built;
  // A document that finds no room is not sent to us.
  return `
      SELECT pg_current_snapshot()::text, concat(${factsSql.map((sql) => `(${sql})`).join(`, ' ', `)}), (${isTimelySql ?? 'NULL'})::int,
        ${names.map(() => 'NULL::text').join(', ')}
      UNION ALL
      SELECT CASE WHEN bytes <= ${maxDocumentBytes} AND (filled <= ${room} OR filled = bytes AND ${room} >= ${PAGE_BYTES})
        THEN json END, routing, bytes, ${names.join(', ')}
      FROM (SELECT *, octet_length(json) AS bytes, sum(${size}) OVER (ROWS UNBOUNDED PRECEDING) AS filled
            FROM ${documents}) sized`;
}
