import { type Definition, TENANT } from '../../mapping/read/definition.js';
import type { Queryable } from '../../postgres/sql.js';
import { Pacing } from '../pacing.js';
import { Census, SCHEMAS_AT_ONCE, type Seen } from './census.js';
import type { Pool } from '../../postgres/pool.js';
import type { Digest, Digests } from '../digest.js';
import type { Plan } from '../../mapping/plan/plan.js';
import { tableNeeds } from '../../mapping/plan/sources.js';
import { unique } from '../../support/collections.js';

/** A schema is made, or migrated, by several transactions that follow each other. */
const RESTLESS_MS = 30_000;

/** Chooses the tenants to look at, so that a look costs little however many there are. */
export class TenantWatch {
  readonly census: Census;
  private readonly pacing: Pacing;
  /** By name, until when each is in every look. */
  private readonly restless = new Map<string, number>();
  private turn = 0;

  constructor(
    private readonly db: Pool,
    definition: Definition,
  ) {
    this.census = new Census(definition);
    this.pacing = new Pacing(db);
  }

  /** The log or a job has shown that DDL may have touched it. */
  suspect(name: string): void {
    if (!this.restless.has(name)) this.restless.set(name, 0);
  }

  /** At the `named` ones, or else at all. With `takesTurns`, also at the next few of the others. */
  async look(named: string[] | undefined, { takesTurns }: { takesTurns: boolean }): Promise<void> {
    const { census, db, restless } = this;
    const before = census.seen;
    await census.list(db);
    const names = named ? new Set([...named, ...restless.keys()]) : census.seen.keys();
    for (const [name, until] of restless) if (until < performance.now()) restless.delete(name);
    const asked = [...names].flatMap((name) => census.seen.get(name) ?? []).filter(({ stamp }) => stamp);
    this.note(await census.restamp(db, asked));
    if (before !== census.seen) this.note([...census.seen.values()].filter(({ stamp }) => !stamp));
    if (named && takesTurns) await this.pacing.ifDue((paced) => this.lookAtNext(paced), { takesTurns });
  }

  /** Gives the verdicts that are missing. What all tenants share is then watched by the mapping's `digest`. */
  async judge(digests: Digests, digest: Digest, earlier?: Plan): Promise<void> {
    const { census } = this;
    if (!census.needsJudging(earlier)) return;
    const before = census.verdicts;
    await this.db.withSession(async (session) => {
      await digests.learnPath(session);
      await census.list(session);
      await census.judge(session, earlier);
    });
    const fitting = [...census.verdicts.keys()].flatMap((verdict) => (verdict.problem ? [] : [verdict]));
    for (const { plan } of fitting.filter((verdict) => !before.has(verdict))) {
      // They may be named only in the tenants' views.
      const shared = [...tableNeeds([plan]), ...(plan.views ?? [])].filter(({ table }) => table.schema !== TENANT);
      digest.seeds.texts = unique([
        ...digest.seeds.texts,
        ...shared.map(({ table }) => `${table.schema}.${table.name}`),
      ]);
      digests.learn(digest, { plan, objects: fitting.flatMap(({ objects }) => objects) });
    }
  }

  private async lookAtNext(db: Queryable): Promise<void> {
    const all = [...this.census.seen.values()];
    const from = this.turn < all.length ? this.turn : 0;
    this.turn = from + SCHEMAS_AT_ONCE;
    this.note(
      await this.census.restamp(
        db,
        all.slice(from, this.turn).filter(({ stamp }) => stamp),
      ),
    );
  }

  /** Many at once are a start or our own set-up, and no migration under way. */
  private note(moved: Seen[]): void {
    const { restless } = this;
    if (moved.length >= SCHEMAS_AT_ONCE) return;
    for (const { name } of moved) restless.delete(name);
    for (const { name } of moved) restless.set(name, performance.now() + RESTLESS_MS);
    for (const name of [...restless.keys()].slice(0, -SCHEMAS_AT_ONCE)) restless.delete(name);
  }
}
