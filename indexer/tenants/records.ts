import { memberDrifts, storageChange, storageOf } from '../catalog/storage-changes.js';
import type { Plan } from '../mapping/plan/plan.js';
import { planFor } from '../mapping/plan/tenant-plan.js';
import { quotedTable } from '../postgres/sql.js';
import type { InspectedTable } from '../setup/inspect-tables.js';
import { anyDrift, merged } from '../state/repairs.js';
import type { Drift, Tenant } from '../state/stored.js';
import { canonicalJson } from '../support/collections.js';
import type { Finding, Sighting } from './examine.js';

/** How a tenant that was followed may have come to differ, by what DDL has done to it. */
function driftsOf(plan: Plan, { found: before }: Tenant, tables: InspectedTable[], basis: string): Drift[] {
  const drifts = tables.flatMap((table) => {
    const stored = before.storage?.[quotedTable(table.needs.table)];
    const cause = storageChange(stored, table);
    if (cause || !stored)
      return {
        ...anyDrift(cause ?? ''),
        unpublished: stored?.oid === table.oid ? [] : table.members.map(({ oid }) => oid),
      };
    // The log may have shown rows of a new partition before we knew whose it was.
    return memberDrifts(
      plan,
      stored,
      table,
      table.members.filter(({ oid }) => !stored.members[oid]),
    );
  });
  return before.basis === basis
    ? drifts
    : [...drifts, anyDrift('its schema, or a type or function that it uses, was changed')];
}

/** With a further drift, its repair begins anew. */
export function withDrifts(tenant: Tenant, drifts: Drift[]): Tenant {
  if (drifts.length === 0) return tenant;
  return { ...tenant, drift: merged([...(tenant.drift ? [tenant.drift] : []), ...drifts]), checkpoint: null };
}

/** What a tenant's record becomes by a finding. `load` is the drift of one that is followed for the first time, or again. */
export function recordOf(
  template: Plan,
  before: Tenant | undefined,
  { name, oid, mark }: Sighting,
  finding: Finding,
  load: Drift,
): Tenant {
  const blank = {
    name,
    state: 'pending',
    problem: null,
    loaded: false,
    drift: null,
    checkpoint: null,
    aliases: null,
    aliasProblem: null,
  } as const;
  const tenant: Tenant = { ...blank, ...before, found: { ...before?.found, oid, mark } };
  const hasDocuments = tenant.found.storage !== undefined;
  if (finding.problem !== undefined) {
    // Another schema has its name, and must not be shown its documents.
    if (hasDocuments && before?.found.oid !== oid) return { ...tenant, state: 'gone' };
    return { ...tenant, state: hasDocuments || finding.isRed ? 'broken' : 'pending', problem: finding.problem };
  }
  const { tables, basis } = finding;
  const storage = storageOf(tables);
  const drifts = before?.state === 'followed' ? driftsOf(planFor(template, name), before, tables, basis) : [load];
  const kept = canonicalJson(storage) === canonicalJson(before?.found.storage) ? before?.found.storage : storage;
  return withDrifts(
    { ...tenant, state: 'followed', problem: null, found: { oid, mark, storage: kept, basis } },
    drifts,
  );
}
