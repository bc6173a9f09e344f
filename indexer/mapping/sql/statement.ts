import { prepared, type Statement } from '../../postgres/sql.js';
import type { Plan } from '../plan/plan.js';

/**
 * For a statement that holds a mapping's SQL, and is run often. PostgreSQL puts the value of an immutable function into a plan,
 * and keeps that plan when the function reads the clock, or is replaced under another that calls it. So such a plan is not kept.
 */
export function statementOf(plan: Plan, text: string): Statement {
  return plan.functions.length > 0 || plan.clock?.inFunctions ? { name: '', text } : prepared(text);
}
