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

export interface Compiled {
  definition: Definition;
  /** One of the two. */
  plan?: Plan;
  problem?: string;
  /** With the ways that a new generation would rather take. */
  own?: Plan;
  warnings: string[];
  /** A generation of this very definition exists, so a problem with it comes from DDL and not from the file. */
  established: boolean;
}

export async function storedGenerations(store: Store): Promise<Generation[]> {
  return (await storedVersion(store)) > 0 ? readGenerations(store) : [];
}

/** Checks every mapping against the catalog, so that one run shows the mistakes of all. */
export async function compileMappings(session: Session, name: string, definitions: Definition[]): Promise<Compiled[]> {
  const generations = await storedGenerations(new Store(session, name));
  const all: Compiled[] = [];
  for (const definition of definitions) {
    const earlier = generations.findLast((generation) => sameDefinition(generation.definition, definition));
    const compiled: Compiled = { definition, warnings: [], established: earlier !== undefined };
    try {
      const { plan, own, warnings } = await recompile(session, definition, earlier?.plan);
      Object.assign(compiled, { plan, own, warnings });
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
