// This folder notices DDL, and says what it means for each mapping and generation.
import type { Poolings } from '../embed/poolings.js';
import { dependenciesOf } from '../mapping/check/dependencies.js';
import { sameDefinition, type Definition } from '../mapping/read/definition.js';
import type { Plan } from '../mapping/plan/plan.js';
import { shapeOf } from '../mapping/plan/shape.js';
import type { Pool } from '../postgres/pool.js';
import type { Queryable } from '../postgres/sql.js';
import type { InspectedTable } from '../setup/inspect-tables.js';
import type { Generation } from '../state/generations.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { Digest, Digests } from './digest.js';
import { findingOf, type Finding, type Resolution } from './finding.js';
import { Inspection, type SetUp } from './inspection.js';
import { Pacing } from './pacing.js';
import { type Recompilation, recompile, planToBuild } from './recompile.js';
import { TenantWatch } from './tenants/tenant-watch.js';
import { noTenants, templateAmong, type Census } from './tenants/census.js';
import type { Fitting } from './tenants/kind.js';
import { likePatterns } from './tenants/schemas.js';
import { whyMixesTenants } from '../setup/table-problems.js';

/** After a step of set-up that got no lock. Each try may hold up the application for a moment. */
const SET_UP_AGAIN_MS = 10_000;

interface Compiled extends Recompilation {
  digests: InspectedTable['dependencies'];
}

/** What is known of one definition, for as long as its digest stands. */
interface Known {
  index: string;
  digest: Digest;
  /** It outlives a TRUNCATE, which applications make between any two of their tests. */
  compiled?: Compiled;
  target?: Resolution;
  /** By generation. */
  findings: Map<string, Finding>;
  setUpAgainAt: number;
  tenants?: TenantWatch;
  /** The verdict that the target of tenants was made from. */
  prevailing?: Fitting;
}

function forgetTables(known: Known): void {
  known.target = undefined;
  known.findings.clear();
  known.setUpAgainAt = Infinity;
}

function asProblem(error: unknown): Resolution {
  if (error instanceof UsageError) return { problem: error.message };
  throw error;
}

export interface Look {
  /** These are the definitions of all indexes. */
  isAll: boolean;
  /** Nobody waits for the answer, so the look is made only if it is due. */
  isPaced: boolean;
  /** The tenants that must be looked at. Without them, all. */
  tenants?: string[];
}

/** Finds DDL by comparing the catalog with what each generation recorded. It needs no event trigger. */
export class CatalogWatch {
  private readonly digests = new Digests();
  private readonly pacing: Pacing;
  private readonly inspection: Inspection;
  /** By definition. */
  private readonly known = new Map<string, Known>();
  /** The latest of each index. */
  private readonly compileWarnings = new Map<string, string[]>();

  constructor(
    private readonly pool: Pool,
    name: string,
    private readonly poolings: Poolings,
    setUp?: SetUp,
  ) {
    this.pacing = new Pacing(pool);
    this.inspection = new Inspection(pool, name, this.digests.idlePartitions, setUp);
  }

  /**
   * Call it before all else in a pass, so that DDL during the pass shows in the next. Gives the indexes for which something
   * has moved, unless it has not looked.
   */
  async refresh(definitions: Definition[], { isAll, isPaced, tenants }: Look): Promise<Set<string> | undefined> {
    const asked = new Set(definitions.map((definition) => this.knownOf(definition)));
    if (isAll) for (const [key, known] of this.known) if (!asked.has(known)) this.known.delete(key);
    for (const known of asked) if (performance.now() >= known.setUpAgainAt) forgetTables(known);
    this.digests.tenants = [...this.known.values()].flatMap((one) => likePatterns(one.tenants?.census.globs ?? []));

    let moved: Set<string> | undefined;
    const look = async (db: Queryable): Promise<void> => {
      const moves = await this.digests.look(
        db,
        [...asked].map(({ digest }) => digest),
        { isAll },
      );
      moved = new Set();
      for (const known of [...asked].filter(({ digest }) => moves.has(digest))) {
        if (moves.get(known.digest) === 'definitions') {
          known.compiled = undefined;
          known.tenants?.census.forget();
        }
        forgetTables(known);
        moved.add(known.index);
      }
    };
    // What is compiled before its first digest is compiled again after it.
    if (isPaced && ![...asked].some(({ digest }) => digest.isNew)) await this.pacing.ifDue(look);
    else await look(this.pool);
    for (const known of asked) await known.tenants?.look(tenants, { takesTurns: isPaced });
    return moved;
  }

  /** `generations` are the index's own, whose inferred joins are kept. */
  async target(definition: Definition, generations: Generation[]): Promise<Resolution> {
    const known = this.knownOf(definition);
    const earlier = (): Plan | undefined =>
      generations.findLast((generation) => sameDefinition(generation.definition, definition))?.plan;
    const target = known.tenants
      ? await this.resolveTenants(known, definition, generations)
      : (known.target ??= await this.resolve(known, definition, earlier()));
    if (target.problem !== undefined || !target.plan.embeds) return target;
    const plan = await this.poolings.complete(
      target.plan,
      generations.map((one) => one.plan),
    );
    return 'problem' in plan ? plan : { ...target, plan, shape: shapeOf(plan) };
  }

  /** What a mapping with `schemas` makes of each, as of the last look. `generations` are the index's own. */
  async census(definition: Definition, generations: Generation[]): Promise<Census | undefined> {
    const { tenants, digest } = this.knownOf(definition);
    await tenants?.judge(this.digests, digest, templateAmong(generations, definition));
    return tenants?.census;
  }

  /** Has the next look include this part's tenant. */
  suspect({ definition, plan: { tenant } }: Generation): void {
    if (tenant !== undefined) this.knownOf(definition).tenants?.suspect(tenant);
  }

  /** A generation is examined once for each state of what it uses. */
  async finding(generation: Generation): Promise<Finding> {
    const { findings } = this.knownOf(generation.definition);
    const finding = findings.get(generation.id) ?? (await this.examine(generation));
    findings.set(generation.id, finding);
    return finding;
  }

  private knownOf(definition: Definition): Known {
    const key = JSON.stringify(definition);
    const { index } = definition;
    const known = this.known.get(key) ?? {
      index,
      digest: new Digest(definition),
      findings: new Map(),
      setUpAgainAt: Infinity,
      tenants: definition.schemas && new TenantWatch(this.pool, definition),
    };
    this.known.set(key, known);
    return known;
  }

  private async examine(generation: Generation): Promise<Finding> {
    const { definition, plan } = generation;
    // What is a tenant's own is its keeper's to judge.
    const target = plan.tenants
      ? await this.withTables(this.knownOf(definition), { plan, mendsWays: false }, true)
      : await this.target(definition, [generation]);
    return target.problem === undefined ? findingOf(generation, target, this.inspection) : target;
  }

  private async compile({ digest }: Known, definition: Definition, earlier?: Plan): Promise<Compiled> {
    const compilation = await this.pool.withSession(async (session) => {
      await this.digests.learnPath(session);
      return recompile(session, definition, earlier);
    });
    this.digests.learn(digest, compilation);
    const { plan, objects, warnings } = compilation;
    const { digests } = await dependenciesOf(this.pool, plan, objects);
    // The start has given those of the first look.
    const given = this.compileWarnings.get(definition.index) ?? warnings;
    for (const warning of warnings.filter((one) => !given.includes(one))) log.warn(warning);
    this.compileWarnings.set(definition.index, warnings);
    return { ...compilation, digests };
  }

  private async resolve(known: Known, definition: Definition, earlier?: Plan): Promise<Resolution> {
    try {
      known.compiled ??= await this.compile(known, definition, earlier);
    } catch (error) {
      return asProblem(error);
    }
    return this.withTables(known, known.compiled, earlier !== undefined);
  }

  /** While no tenant fits, a generation keeps its plan. */
  private async resolveTenants(known: Known, definition: Definition, generations: Generation[]): Promise<Resolution> {
    const [census, earlier] = [await this.census(definition, generations), templateAmong(generations, definition)];
    const prevailing = census?.prevailing(earlier);
    const plan = prevailing?.plan ?? earlier;
    if (!plan)
      return { problem: census?.whyNone ?? noTenants(definition), lacksTenants: census?.whyNone ? 'fitting' : 'any' };
    if (prevailing !== known.prevailing) known.target = undefined;
    known.prevailing = prevailing;
    return (known.target ??= await this.withTables(known, { plan, mendsWays: false }, earlier !== undefined));
  }

  private async withTables(
    known: Known,
    compiled: Pick<Compiled, 'plan' | 'mendsWays'> & Partial<Compiled>,
    wasFollowed: boolean,
  ): Promise<Resolution> {
    try {
      const { plan, digests, mendsWays } = compiled;
      const tables = await this.inspection.inspectAndSetUp(plan, {
        wasFollowed,
        tryAgain: () => (known.setUpAgainAt = performance.now() + SET_UP_AGAIN_MS),
      });
      const isTenant = (schema: string): boolean => known.tenants?.census.seen.has(schema) === true;
      const [problem] = tables.flatMap((table) => whyMixesTenants(table, isTenant) ?? []);
      if (problem) return { problem };
      const [root] = tables;
      if (root) root.dependencies = digests;
      return { plan: planToBuild(compiled, tables), shape: shapeOf(plan), tables, mendsWays };
    } catch (error) {
      return asProblem(error);
    }
  }
}
