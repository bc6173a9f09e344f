import type { Surroundings } from '../../postgres/session.js';
import { type Plan, isGlobal } from '../plan/plan.js';

/**
 * For one read. PostgreSQL puts the value of an immutable call into the plans that it keeps, also those of a function's body,
 * and does not notice all that alters it. DDL that does brings a new generation, and so a new plan of ours. A tenant's DDL
 * does not, and nor do the clock and the `global` tables that a function may read: with those, nothing is kept.
 */
export function surroundingsOf(plan: Plan): Surroundings {
  const { timeZone, tenant, clock, uses, functions } = plan;
  const isUnsteady = tenant !== undefined || clock?.inFunctions || uses?.some(({ way }) => isGlobal(way));
  return { timeZone, basis: isUnsteady ? {} : plan, callsFunctions: functions.length > 0 };
}
