import type { Definition } from '../../mapping/read/definition.js';
import type { Queryable } from '../../postgres/sql.js';
import { Pacing } from '../pacing.js';
import { Census, SCHEMAS_AT_ONCE, type Seen } from './census.js';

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
    private readonly db: Queryable,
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
