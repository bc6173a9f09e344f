import type { Seen } from '../catalog/tenants/census.js';
import type { Verdict } from '../catalog/tenants/kind.js';
import type { Plan } from '../mapping/plan/plan.js';
import { tableNeeds } from '../mapping/plan/sources.js';
import { fitOf, planFor } from '../mapping/plan/tenant-plan.js';
import type { Pool } from '../postgres/pool.js';
import { currentRole } from '../postgres/session.js';
import { tableLabel } from '../postgres/sql.js';
import { inspectTables, type InspectedTable } from '../setup/inspect-tables.js';
import { endangersPartitions, keepSetUp, lackingMembers, needsNoConsent } from '../setup/keep-set-up.js';
import { refusals, unreadable, unreadableViews, whyNotSetUp, whyUnreadable } from '../setup/table-problems.js';
import { groupedBy } from '../support/collections.js';

/** A schema with its verdict, as one look found it. */
export interface Sighting extends Omit<Seen, 'kind' | 'mark'> {
  mark: string;
  verdict: Verdict;
  wasFollowed: boolean;
}

/** What keeps a tenant from being followed, or else where its rows lie. */
export type Finding =
  | { problem: string; /** It fits, and a person must act. */ isRed: boolean }
  | { problem?: undefined; tables: InspectedTable[]; basis: string };

export interface Examiner {
  pool: Pool;
  name: string;
  autoSetup?: { fullIdentity: boolean };
}

const OTHER_SHAPE =
  'a type, key, view or function that the mapping uses is not as in the index. Migrate it like the other tenants. When most have the new shape, the index is rebuilt.';

async function inspectEach({ pool, name }: Examiner, plans: Plan[]): Promise<Map<string, InspectedTable[]>> {
  const needs = plans.flatMap((plan) => tableNeeds([plan]).filter(({ table }) => table.schema === plan.tenant));
  return groupedBy(await inspectTables(pool, name, needs), (table) => table.needs.table.schema);
}

function whyNotFollowed(plan: Plan, tables: InspectedTable[], views: string[], role: string): Finding | undefined {
  if (tables.length < tableNeeds([plan]).filter(({ table }) => table.schema === plan.tenant).length)
    return { problem: 'a mapped table was dropped or renamed.', isRed: false };
  const [problem] = [
    ...tables.flatMap(refusals),
    ...unreadable(tables, []).map((table) => whyUnreadable(table, role)),
    ...views,
  ];
  return problem === undefined ? undefined : { problem, isRed: true };
}

/** By name. One is left out if its set-up got no lock, and is to be tried again. */
export async function examine(
  examiner: Examiner,
  template: Plan,
  sightings: Sighting[],
  isTenant: (schema: string) => boolean,
): Promise<Map<string, Finding>> {
  const { pool, name, autoSetup } = examiner;
  const findings = new Map<string, Finding>();
  const [fit, role] = [fitOf(template), await currentRole(pool)];
  const fitting: { plan: Plan; tenant: string; wasFollowed: boolean; basis: string }[] = [];
  for (const { name: tenant, verdict, namedBy, wasFollowed } of sightings) {
    if (verdict.problem) findings.set(tenant, { problem: verdict.problem(tenant), isRed: !!verdict.lacksUsage });
    else if (verdict.fit !== fit) findings.set(tenant, { problem: OTHER_SHAPE, isRed: false });
    // Under a name that was another's for a moment, a job may have read that one's rows.
    else fitting.push({ plan: planFor(template, tenant), tenant, wasFollowed, basis: `${verdict.basis} ${namedBy}` });
  }

  const plans = fitting.map(({ plan }) => plan);
  const views = groupedBy(await unreadableViews(pool, plans), ({ schema }) => schema);
  const found = await inspectEach(examiner, plans);
  const obstacle = ({ plan, tenant }: (typeof fitting)[number]): Finding | undefined =>
    whyNotFollowed(
      plan,
      found.get(tenant) ?? [],
      views.get(tenant)?.map((view) => whyUnreadable(view, role)) ?? [],
      role,
    );
  const toSetUp = fitting.flatMap((one) => {
    const lacking = (found.get(one.tenant) ?? []).filter(
      (table) => lackingMembers(table).length > 0 || endangersPartitions(table),
    );
    const tables = lacking.filter((table) => autoSetup ?? needsNoConsent(table, one.wasFollowed));
    return tables.length > 0 && !obstacle(one) ? [{ ...one, tables }] : [];
  });
  const again = await keepSetUp(
    pool.config,
    name,
    toSetUp.map(({ tables }) => tables),
    autoSetup,
  );
  for (const [tenant, tables] of await inspectEach(
    examiner,
    toSetUp.map(({ plan }) => plan),
  ))
    found.set(tenant, tables);

  for (const one of fitting.filter(
    ({ tenant }) => !toSetUp.some((other, at) => other.tenant === tenant && again[at]),
  )) {
    const tables = found.get(one.tenant) ?? [];
    const [problem] = tables.flatMap((table) =>
      table.members.flatMap((member) =>
        member.schema !== one.tenant && isTenant(member.schema)
          ? `"${tableLabel(table.needs.table)}" holds the rows of "${tableLabel(member)}", which is another tenant's. Detach it.`
          : (whyNotSetUp(member, table) ?? []),
      ),
    );
    findings.set(one.tenant, obstacle(one) ?? (problem ? { problem, isRed: true } : { tables, basis: one.basis }));
  }
  return findings;
}
