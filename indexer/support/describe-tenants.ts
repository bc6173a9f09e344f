import { count } from './format.js';

export const TENANT_STATES = ['live', 'loading', 'pending', 'broken'] as const;

/** For `status` and the page. */
export function describeTenants(tenants: Record<(typeof TENANT_STATES)[number], number>): string {
  const states = TENANT_STATES.filter((state) => state === 'live' || tenants[state] > 0);
  return `tenants: ${states.map((state) => `${count(tenants[state])} ${state}`).join(', ')}`;
}
