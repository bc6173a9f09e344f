import { sameDefinition, type Definition } from '../mapping/read/definition.js';
import type { Plan } from '../mapping/plan/plan.js';
import type { Pool } from '../postgres/pool.js';
import type { Session } from '../postgres/session.js';
import { readGenerations, type Generation } from '../state/generations.js';
import { storedVersion } from '../state/migrations.js';
import { Store } from '../state/store.js';
import { UsageError } from '../support/errors.js';
import type { Transforms } from '../transform/transforms.js';
import { refuse } from '../setup/setup.js';
import { recompile } from '../catalog/recompile.js';
import { Census, noTenants, templateAmong } from '../catalog/tenants/census.js';
import { planFor } from '../mapping/plan/tenant-plan.js';
import { didYouMean } from '../support/suggest.js';

export interface Compiled {
  definition: Definition;
  /** One of the two. */
  plan?: Plan;
  problem?: string;
  /** With the ways that a new generation would rather take. */
  own?: Plan;
  /** Where `plan` is a template: the schemas that there are, and the plan of each that can be set up. Those of its shape come first. */
  tenants?: { census: Census; plans: Plan[] };
  warnings: string[];
  /** A generation of this very definition exists, so a problem with it comes from DDL and not from the file. */
  established: boolean;
}

export async function storedGenerations(store: Store): Promise<Generation[]> {
  return (await storedVersion(store)) > 0 ? readGenerations(store) : [];
}

/** With no schema at all there is no plan, and no problem either. */
async function compileForTenants(
  session: Session,
  definition: Definition,
  generations: Generation[],
): Promise<Pick<Compiled, 'plan' | 'tenants' | 'warnings'>> {
  const [census, earlier] = [new Census(definition), templateAmong(generations, definition)];
  await census.list(session);
  await census.judge(session, earlier);
  const prevailing = census.prevailing(earlier);
  const plan = prevailing?.plan ?? earlier;
  if (!plan && census.whyNone) throw new UsageError(census.whyNone);
  const plans = [...census.verdicts]
    .sort(([a], [b]) => Number(b === prevailing) - Number(a === prevailing))
    .flatMap(([verdict, tenants]) => {
      // The role cannot compile for a schema that it may not use, and set-up is to grant that.
      const template = verdict.problem ? verdict.lacksUsage && plan : verdict.plan;
      return template ? tenants.map(({ name }) => planFor(template, name)) : [];
    });
  return { plan, tenants: { census, plans }, warnings: prevailing?.warnings ?? (plan ? [] : [noTenants(definition)]) };
}

/** A plan that can be run: with tenants, that of the one named, or else of the first. Nothing, if no tenant fits. */
export function exampleOf({ plan, tenants }: Compiled, tenant?: string): Plan | undefined {
  const isFitting = (one: Plan): boolean => !tenants?.census.seen.get(one.tenant ?? '')?.kind?.verdict?.problem;
  return tenants ? tenants.plans.find((one) => (tenant ?? one.tenant) === one.tenant && isFitting(one)) : plan;
}

/** The same for a command that cannot do without. */
export function requireExample(compiled: Compiled, tenant?: string): Plan {
  const { definition, tenants } = compiled;
  plansOf([compiled]);
  if (tenant !== undefined && !tenants)
    throw new UsageError(`"${definition.index}" has no "schemas". Leave out --tenant.`);
  const example = exampleOf(compiled, tenant);
  if (example) return example;
  if (tenant === undefined) throw new UsageError(tenants?.census.whyNone ?? noTenants(definition));
  const problem = tenants?.census.seen.get(tenant)?.kind?.verdict?.problem?.(tenant);
  throw new UsageError(
    problem ??
      `"${definition.index}" has no tenant "${tenant}".${didYouMean(tenant, [...(tenants?.census.seen.keys() ?? [])])}`,
  );
}

/** With each tenant's, for a set-up of all. */
export function allPlansOf(compiled: Compiled[]): Plan[] {
  return compiled.flatMap(({ plan, tenants }) => [...(plan ? [plan] : []), ...(tenants?.plans ?? [])]);
}

/** Checks every mapping against the catalog, so that one run shows the mistakes of all. */
export async function compileMappings(session: Session, name: string, definitions: Definition[]): Promise<Compiled[]> {
  const generations = await storedGenerations(new Store(session, name));
  const all: Compiled[] = [];
  for (const definition of definitions) {
    const earlier = generations.findLast((generation) => sameDefinition(generation.definition, definition));
    const compiled: Compiled = { definition, warnings: [], established: earlier !== undefined };
    try {
      if (definition.schemas) Object.assign(compiled, await compileForTenants(session, definition, generations));
      else {
        const { plan, own, warnings } = await recompile(session, definition, earlier?.plan);
        Object.assign(compiled, { plan, own, warnings });
      }
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      compiled.problem = error.message;
    }
    all.push(compiled);
  }
  return all;
}

/** The same for a command that runs their code. A transform that cannot be loaded is a mistake of its file. */
export async function loadMappings(
  { pool, transforms, config }: { pool: Pool; transforms: Transforms; config: { name: string } },
  definitions: Definition[],
): Promise<Compiled[]> {
  const all = await pool.withSession((session) => compileMappings(session, config.name, definitions));
  for (const compiled of all) {
    const problem = await transforms.load(compiled.definition);
    if (problem) Object.assign(compiled, { plan: undefined, problem, established: false });
  }
  return all;
}

/** Refuses if any has a problem. */
export function plansOf(compiled: Compiled[]): Plan[] {
  refuse(compiled.flatMap(({ problem }) => problem ?? []));
  return compiled.flatMap(({ plan }) => plan ?? []);
}
