/** A *part* is a generation as it is for one tenant. All that builds, compares or removes documents takes it like any generation. */
import type { Generation } from './generations.js';
import type { Store } from './store.js';
import { Tenants } from './tenants.js';
import { TENANT_FIELD } from '../mapping/read/definition.js';

/** For a command. The leader's generations come with their tenants. */
export async function withTenants(store: Store, generation: Generation): Promise<Generation> {
  return generation.plan.tenants ? { ...generation, tenants: await Tenants.read(store, generation.id) } : generation;
}

/** Nothing, for a tenant that has no documents to keep. That of a broken one is frozen. Without a name, it is the whole. */
export function partOf(generation: Generation, name: string | null | undefined): Generation | undefined {
  const { tenants, plan, storage, frozen } = generation;
  if (typeof name !== 'string') return generation;
  const tenant = tenants?.get(name);
  if (!tenants || !tenant?.found.storage || tenant.state === 'gone') return undefined;
  return {
    ...generation,
    tenants: undefined,
    plan: tenants.planOf(plan, name),
    storage: { ...storage, ...tenant.found.storage },
    frozen: frozen || tenant.state !== 'followed',
  };
}

/** In the order of their names. A generation without tenants is its own one part. */
export function partsOf(generation: Generation): Generation[] {
  const names = generation.tenants?.all.map(({ name }) => name).sort();
  return names?.flatMap((name) => partOf(generation, name) ?? []) ?? [generation];
}

/** Without those of broken tenants. */
export function followedParts(generation: Generation): Generation[] {
  return partsOf(generation).filter(({ plan: { tenant = '' } }) => generation.tenants?.get(tenant)?.state !== 'broken');
}

/** The search for a part's documents. */
export function queryOf({ plan: { tenant } }: Pick<Generation, 'plan'>): object | undefined {
  return tenant === undefined ? undefined : { term: { [TENANT_FIELD]: tenant } };
}
