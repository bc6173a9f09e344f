import type { Plan } from '../../mapping/plan/plan.js';
import { tableNeeds } from '../../mapping/plan/sources.js';
import { countedAs } from '../../mapping/plan/tenant-plan.js';
import type { Queryable } from '../../postgres/sql.js';
import { identitySteps } from '../../setup/identity-steps.js';
import { inspectTables } from '../../setup/inspect-tables.js';
import { wrapped } from './draft-lines.js';

const NAMED_TABLES = 30;

/** What set-up would do to the application's tables for this plan. `name` is the installation's; `tenant` is the schema that stands for all. */
export async function alteredTables(db: Queryable, name: string, plan: Plan, tenant?: string): Promise<string[]> {
  const inspected = await inspectTables(db, name, tableNeeds([plan]));
  const tables = identitySteps(name, inspected, { fullIdentity: [] }).flatMap((step) => step.tables ?? []);
  if (tables.length === 0) return ['For this mapping, set-up will alter no table.'];
  const more = tables.length > NAMED_TABLES ? [`and ${tables.length - NAMED_TABLES} more`] : [];
  return [
    'For this mapping, set-up will alter the REPLICA IDENTITY of these tables ("aftercommit setup --print" shows how):',
    ...wrapped([...tables.slice(0, NAMED_TABLES).map((table) => countedAs({ tenant }, table)), ...more]),
  ];
}
