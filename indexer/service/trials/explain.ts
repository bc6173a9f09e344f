import { queryOne, type Queryable } from '../../postgres/sql.js';

/** A node of EXPLAIN's JSON. */
export interface Step {
  'Node Type': string;
  'Subplan Name'?: string;
  Schema?: string;
  'Relation Name'?: string;
  Alias?: string;
  'Index Name'?: string;
  'Index Cond'?: string;
  Filter?: string;
  'Join Filter'?: string;
  Plans?: Step[];
}

/** With itself. */
export function stepsUnder(step: Step): Step[] {
  return [step, ...(step.Plans ?? []).flatMap(stepsUnder)];
}

/** The plan for all values of a statement's parameters, in a session that forces generic plans. */
export async function explained(session: Queryable, sql: string, parameters: number): Promise<Step> {
  await session.query(`DEALLOCATE ALL; PREPARE explained AS ${sql}`);
  const values = parameters > 0 ? `(${Array<string>(parameters).fill('NULL').join(', ')})` : '';
  const explain = `EXPLAIN (VERBOSE, FORMAT JSON) EXECUTE explained${values}`;
  return (await queryOne<{ 'QUERY PLAN': [{ Plan: Step }] }>(session, explain))['QUERY PLAN'][0].Plan;
}
