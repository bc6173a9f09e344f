import type { Plan, Rows } from '../plan/plan.js';
import { keyTextSql, tableSql } from './key-sql.js';
import { enclosed } from './rows-sql.js';

/**
 * SELECTs of the keys whose rows meet a user's condition. It may name the columns of the selection, or those of the root's
 * table, which also has the rows that a query leaves out.
 */
export function meetingKeysSql(plan: Plan, condition: string): string[] {
  const { selection, root, keys } = plan;
  const select = (rows: Rows, id?: string[]): string =>
    `SELECT DISTINCT ${keyTextSql(plan, rows.table.name, id)} FROM ${tableSql(rows)} WHERE ${enclosed(condition)}`;
  return [select(selection, selection.id), ...(selection.isComputed && !keys ? [select(root)] : [])];
}
