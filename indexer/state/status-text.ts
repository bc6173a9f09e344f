import { count } from '../support/format.js';
import type { AuditStatus, TenantsStatus } from '../client/types.js';

export const TENANT_STATES = ['live', 'loading', 'pending', 'broken'] as const;

/** This and the next are for the command and the status page. */
export function describeTenants(tenants: TenantsStatus): string {
  const states = TENANT_STATES.filter((state) => state === 'live' || tenants[state] > 0);
  return `tenants: ${states.map((state) => `${count(tenants[state])} ${state}`).join(', ')}`;
}

export function describeAudit({ done, total, rounds, differences, latest }: AuditStatus): string {
  const share = Math.min(99, Math.floor((100 * done) / Math.max(1, total)));
  const found = latest
    ? `${count(differences)} found wrong and mended, last at ${latest.at}: ${latest.ids.join(', ')}`
    : 'nothing found';
  return `audit: ${share}% of round ${count(rounds + 1)}, ${found}`;
}
