/** The one place that says whether an index is red. Probes, waits, commands and metrics all go by it. */
import type { IndexStatus, TenantTrouble } from '../client/types.js';

export interface Judged {
  name: string;
  problem: string | null;
  fileless?: boolean;
}

/** Why it is broken, for whoever asks about this very index. */
export function whyBroken({ name, problem }: Judged): string[] {
  return problem ? [`Index "${name}" is broken: ${problem}`] : [];
}

/** Whether it counts for whoever asks about all. One that has lost its file must not stop a deploy that no longer uses it. */
export function isRed({ problem, fileless }: Pick<Judged, 'problem' | 'fileless'>): boolean {
  return problem !== null && !fileless;
}

/** For the indexes that were `asked` for, or for all. */
export function redCauses(indexes: Judged[], asked?: string[] | null): string[] {
  return indexes.filter((index) => (asked ? asked.includes(index.name) : isRed(index))).flatMap(whyBroken);
}

const NAMED_TENANTS = 5;

/** Why some of an index's tenants keep an answer from being yes. `more` counts those that are not given. */
export function tenantCauses(index: string, trouble: TenantTrouble[], more = 0): string[] {
  const named = trouble.slice(0, NAMED_TENANTS);
  const rest = more + trouble.length - named.length;
  return [
    ...named.map(({ name, state, problem }) => `Index "${index}": tenant "${name}" is ${state}: ${problem}`),
    ...(rest > 0 ? [`Index "${index}": ${rest} more tenants are broken.`] : []),
  ];
}

export function brokenTenants({ name, tenants }: Pick<IndexStatus, 'name' | 'tenants'>): string[] {
  const broken = tenants?.trouble.filter(({ state }) => state === 'broken') ?? [];
  return tenantCauses(name, broken, (tenants?.broken ?? 0) - broken.length);
}

export function filelessWarning({ name, problem }: Judged): string {
  const broken = problem ? ` It is broken, and only loses deleted rows: ${problem}` : '';
  return `Index "${name}" has no mapping file, and is followed until "aftercommit drop ${name}".${broken}`;
}
