import { poolingChange, type Poolings } from '../embed/poolings.js';
import { compileFully } from '../mapping/check/compile.js';
import { dependenciesOf } from '../mapping/check/dependencies.js';
import { keepsTypes } from '../mapping/check/stored-ways.js';
import { sameDefinition, type Definition } from '../mapping/read/definition.js';
import { shapeOf, type Plan } from '../mapping/plan/plan.js';
import { tableNeeds } from '../mapping/plan/sources.js';
import type { Pool } from '../postgres/pool.js';
import { currentRole } from '../postgres/session.js';
import { quotedTable, tableLabel } from '../postgres/sql.js';
import { BY_AN_ADMINISTRATOR } from '../setup/advice.js';
import { inspectTables, type InspectedTable, type Member } from '../setup/inspect-tables.js';
import { endangersPartitions, isLeftByMigration, keepSetUp, lackingMembers } from '../setup/keep-set-up.js';
import { refusals, unreadable, unreadableViews, whyNotSetUp, whyUnreadable } from '../setup/table-problems.js';
import type { Generation } from '../state/generations.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { catalogDigest, type CatalogDigest } from './digest.js';
import { dependencyChange, memberDrifts, storageChange, storageOf, unloggedArrivals } from './storage-changes.js';
import type { Storage, Drift } from '../state/stored.js';

/** After a step of set-up that got no lock. Each try may hold up the application for a moment. */
const SET_UP_AGAIN_MS = 10_000;

/** What a definition means for the catalog as it is now. */
export type Target = { problem: string } | FittingTarget;

export interface FittingTarget {
  problem?: undefined;
  plan: Plan;
  shape: string;
  tables: InspectedTable[];
  /** The ways of the index's stored plan could miss a change. */
  mendsWays?: boolean;
}

/** What has become of a generation: a `problem` stops its writes; a `cause` calls for a successor, `drifts` for a repair. */
export type Finding = { problem: string } | { problem?: undefined; cause?: string; storage: Storage; drifts: Drift[] };

interface Compiled {
  plan: Plan;
  digests: InspectedTable['dependencies'];
  mendsWays: boolean;
}

function viewChange(before: Plan, now: Plan): string | undefined {
  const replaced = before.views?.find(({ table, digest }) =>
    now.views?.some((view) => quotedTable(view.table) === quotedTable(table) && view.digest !== digest),
  );
  return replaced && `the view "${tableLabel(replaced.table)}" was replaced`;
}

/** Finds DDL by comparing the catalog with what each generation recorded. It needs no event trigger. */
export class CatalogWatch {
  private digest?: CatalogDigest;
  /** By definition, like `targets`. They outlive a TRUNCATE, which applications make between any two of their tests. */
  private readonly compiled = new Map<string, Compiled>();
  private readonly targets = new Map<string, Target>();
  /** The latest of each index. */
  private readonly compileWarnings = new Map<string, string[]>();
  private readonly findings = new Map<string, Finding>();
  /** New partitions that are not published, which cost nothing until they get rows. */
  private readonly idlePartitions = new Set<number>();
  /** The relations behind the composite types that the mappings use. */
  private readonly composites = new Set<number>();
  private readonly warnings = new Set<string>();
  private setUpAgainAt = Infinity;

  constructor(
    private readonly pool: Pool,
    private readonly name: string,
    private readonly poolings: Poolings,
    /** Given with `--setup`. */
    private readonly setUp?: (plan: Plan) => Promise<void>,
  ) {}

  /** Call it before all else in a pass, so that DDL during the pass shows in the next. Tells whether anything moved. */
  async refresh(definitions: Definition[]): Promise<boolean> {
    const digest = await catalogDigest(this.pool, definitions, {
      composites: [...this.composites],
      empty: [...this.idlePartitions],
    });
    const before = this.digest;
    this.digest = digest;
    const moved = digest.definitions !== before?.definitions || digest.tables !== before.tables;
    if (digest.definitions !== before?.definitions) this.compiled.clear();
    if (!moved && performance.now() < this.setUpAgainAt) return false;
    this.setUpAgainAt = Infinity;
    this.targets.clear();
    this.findings.clear();
    return moved;
  }

  /** `generations` are the index's own, whose inferred joins are kept. */
  async target(definition: Definition, generations: Generation[]): Promise<Target> {
    const key = JSON.stringify(definition);
    const earlier = generations.findLast((generation) => sameDefinition(generation.definition, definition))?.plan;
    const target = this.targets.get(key) ?? (await this.resolve(key, definition, earlier));
    this.targets.set(key, target);
    if (target.problem !== undefined || !target.plan.embeds) return target;
    const plan = await this.poolings.complete(
      target.plan,
      generations.map((one) => one.plan),
    );
    return 'problem' in plan ? plan : { ...target, plan, shape: shapeOf(plan) };
  }

  /** A generation is examined once for each state of the catalog. */
  async finding(generation: Generation): Promise<Finding> {
    const finding = this.findings.get(generation.id) ?? (await this.examine(generation));
    this.findings.set(generation.id, finding);
    return finding;
  }

  private async examine(generation: Generation): Promise<Finding> {
    const target = await this.target(generation.definition, [generation]);
    if (target.problem !== undefined) return target;
    let cause = viewChange(generation.plan, target.plan) ?? poolingChange(generation.plan, target.plan);
    const drifts: Drift[] = [];
    for (const table of target.tables) {
      const before = generation.storage[quotedTable(table.needs.table)];
      cause ??= storageChange(before, table);
      if (!before || cause) continue;
      drifts.push(...memberDrifts(generation.plan, before, table, await this.filled(unloggedArrivals(before, table))));
    }
    if (target.shape !== shapeOf(generation.plan))
      cause ??= 'a type, key or function that the mapping uses was changed';
    if (target.mendsWays && !keepsTypes(generation.plan))
      cause ??= 'an earlier release compared a value as another type, and may have missed changes';
    cause ??= dependencyChange(generation.storage, target.tables);
    return { cause, drifts, storage: storageOf(target.tables) };
  }

  /** By file size, which also counts rows that have come and gone. */
  private async filled(members: Member[]): Promise<Member[]> {
    if (members.length === 0) return [];
    const sql = 'SELECT oid FROM unnest($1::oid[]) oid WHERE pg_relation_size(oid) IS DISTINCT FROM 0';
    const rows = await this.pool.query<{ oid: number }>(sql, [members.map(({ oid }) => oid)]);
    return members.filter((member) => rows.some(({ oid }) => oid === member.oid));
  }

  private async compile(definition: Definition, earlier?: Plan): Promise<Compiled> {
    const { plan, objects, warnings, mendsWays } = await this.pool.withSession((session) =>
      compileFully(session, definition, earlier),
    );
    const { digests, composites } = await dependenciesOf(this.pool, plan, objects);
    for (const oid of composites) this.composites.add(oid);
    // The start has given those of the first look.
    const given = this.compileWarnings.get(definition.index) ?? warnings;
    for (const warning of warnings.filter((one) => !given.includes(one))) log.warn(warning);
    this.compileWarnings.set(definition.index, warnings);
    return { plan, digests, mendsWays };
  }

  private async resolve(key: string, definition: Definition, earlier?: Plan): Promise<Target> {
    try {
      const { plan, digests, mendsWays } = this.compiled.get(key) ?? (await this.compile(definition, earlier));
      this.compiled.set(key, { plan, digests, mendsWays });
      const tables = await this.inspectAndSetUp(plan, { wasFollowed: earlier !== undefined });
      const [root] = tables;
      if (root) root.dependencies = digests;
      return { plan, shape: shapeOf(plan), tables, mendsWays };
    } catch (error) {
      if (error instanceof UsageError) return { problem: error.message };
      throw error;
    }
  }

  private async inspect(plan: Plan): Promise<InspectedTable[]> {
    const needs = tableNeeds([plan]);
    const tables = await inspectTables(this.pool, this.name, needs);
    if (tables.length < needs.length) throw new UsageError('a mapped table was dropped or renamed.');
    const role = await currentRole(this.pool);
    const [problem] = [
      ...tables.flatMap(refusals),
      ...unreadable(tables, await unreadableViews(this.pool, [plan])).map((table) => whyUnreadable(table, role)),
    ];
    if (problem) throw new UsageError(problem);
    return tables;
  }

  /** Any leader takes a table that was set up through a migration. Only one with `--setup` sets up a new one. */
  private async inspectAndSetUp(plan: Plan, { wasFollowed }: { wasFollowed: boolean }): Promise<InspectedTable[]> {
    const isOurs = (table: InspectedTable): boolean => {
      const lacking = lackingMembers(table);
      const wasSetUp = wasFollowed || lacking.length === 0 || lacking.length < table.members.length;
      return wasSetUp && lacking.every((member) => isLeftByMigration(member, table));
    };
    let tables = await this.inspect(plan);
    if (this.setUp && !tables.every(isOurs)) {
      await this.setUp(plan);
      tables = await this.inspect(plan);
    }
    const migrated = tables.filter(
      (one) => isOurs(one) && (lackingMembers(one).length > 0 || endangersPartitions(one)),
    );
    for (const table of migrated) {
      if (await keepSetUp(this.pool.config, this.name, table)) this.setUpAgainAt = performance.now() + SET_UP_AGAIN_MS;
    }
    if (migrated.length > 0) tables = await this.inspect(plan);
    for (const table of tables) {
      const broken = lackingMembers(table).find(({ oid }) => oid === table.oid || !isOurs(table));
      if (broken) throw new UsageError(whyNotSetUp(broken, table));
      await this.leaveOutIdlePartitions(table);
    }
    return tables;
  }

  /** The other partitions that are not set up stay members, and are followed by repairs. */
  private async leaveOutIdlePartitions(table: InspectedTable): Promise<void> {
    const lacking = lackingMembers(table);
    for (const member of lacking) this.warn(`Changes of "${tableLabel(member)}" cost repairs, as it is not set up.`);
    if (endangersPartitions(table))
      this.warn(
        `"${tableLabel(table.needs.table)}" has lost its primary key, so a new partition would refuse updates.`,
      );
    const unpublished = lacking.filter(({ publishedBy }) => !publishedBy);
    const filled = await this.filled(unpublished);
    const idle = unpublished.filter((member) => !filled.includes(member));
    for (const { oid } of idle) this.idlePartitions.add(oid);
    table.members = table.members.filter((member) => !idle.includes(member));
  }

  private warn(problem: string): void {
    if (!this.warnings.has(problem)) log.warn(`${problem} To end that, ${BY_AN_ADMINISTRATOR}.`);
    this.warnings.add(problem);
  }
}
