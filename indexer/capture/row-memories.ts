import { hash } from 'node:crypto';
import type { LoggedRelation } from './pgoutput.js';
import { sourcesOf } from '../mapping/plan/sources.js';
import type { Pool } from '../postgres/pool.js';
import { quotedTable } from '../postgres/sql.js';
import type { Generation } from '../state/generations.js';
import { ignoredAs } from '../support/bugs.js';
import { coalesced } from '../support/serial.js';
import { type Fillable, fillMemories } from './fill-memories.js';
import { RowMemory } from './row-memory.js';

/** Room for about a million and a half rows. */
const BUDGET_BYTES = 24 * 1024 * 1024;

/** The memories of rows: one for each table and set of watched columns, whatever indexes share them. */
export class RowMemories {
  private readonly budget = { bytes: BUDGET_BYTES };
  private byName = new Map<string, Fillable>();
  /** By generation and tenant. */
  private readonly ofTenants = new Map<string, Map<string, Map<string, Fillable>>>();
  private readonly empty = new Set<Fillable>();
  private readonly names = new WeakMap<Generation['storage'], string[]>();
  private readonly layouts = new Map<number, { text: string; count: number }>();
  private readonly fill = coalesced(() => {
    const empty = [...this.empty].filter(({ memory }) => !memory.since);
    this.empty.clear();
    return fillMemories(this.pool, empty, (oid, identity) => this.scopeOf(oid, identity), this.signal);
  });

  constructor(
    private readonly pool: Pool,
    private readonly signal: AbortSignal,
  ) {}

  follow(generations: Generation[]): void {
    const before = this.byName;
    this.byName = new Map();
    for (const generation of generations) this.keep(generation, this.byName, before);
    for (const [name, { memory }] of before) if (!this.byName.has(name)) memory.close();
    for (const id of this.ofTenants.keys())
      if (!generations.some((generation) => generation.id === id)) this.forget(id);
    this.startFill();
  }

  /** A tenant gets its memories with its first change, as most are quiet. */
  of(generation: Generation, source: number): RowMemory | undefined {
    const { id, frozen, plan } = generation;
    if (frozen) return undefined;
    if (plan.tenant === undefined) return this.byName.get(this.namesOf(generation)[source] ?? '')?.memory;
    const tenants = this.ofTenants.get(id) ?? new Map<string, Map<string, Fillable>>();
    const own = tenants.get(plan.tenant) ?? this.keep(generation, new Map());
    this.ofTenants.set(id, tenants.set(plan.tenant, own));
    this.startFill();
    return own.get(this.namesOf(generation)[source] ?? '')?.memory;
  }

  /** For some tenants of a generation, or all, whose changes may have passed their memories by. */
  forget(generation: string, names?: string[]): void {
    const tenants = this.ofTenants.get(generation);
    for (const name of names ?? [...(tenants?.keys() ?? [])]) {
      for (const { memory } of tenants?.get(name)?.values() ?? []) memory.close();
      tenants?.delete(name);
    }
    if (!names) this.ofTenants.delete(generation);
  }

  private keep(
    generation: Generation,
    kept: Map<string, Fillable>,
    before?: Map<string, Fillable>,
  ): Map<string, Fillable> {
    const { plan, storage } = generation;
    for (const [place, { rows }] of sourcesOf(plan).entries()) {
      const [name = '', table] = [this.namesOf(generation)[place], storage[quotedTable(rows.table)]];
      if (!table || kept.has(name) || rows.table.schema !== (plan.tenant ?? rows.table.schema)) continue;
      const root = storage[quotedTable(plan.root.table)] ?? table;
      const one = before?.get(name) ?? { memory: new RowMemory(this.budget), rows, table, root };
      kept.set(name, one);
      if (!one.memory.since) this.empty.add(one);
    }
    return kept;
  }

  private startFill(): void {
    if (this.empty.size > 0) this.fill().catch(ignoredAs('a row that is not remembered only costs a build'));
  }

  /** The server describes a relation again after each ANALYZE. Only under another layout may changes have passed a memory by. */
  describe(relation: LoggedRelation): void {
    const text = JSON.stringify([relation.columns, relation.identity]);
    const { text: before = text, count = 0 } = this.layouts.get(relation.oid) ?? {};
    this.layouts.set(relation.oid, { text, count: count + Number(text !== before) });
  }

  scopeOf(oid: number, identity: string[]): string {
    return `${oid} ${this.layouts.get(oid)?.count ?? 0} ${identity.join()}`;
  }

  /** Whatever changes rows outside the log also changes their table's storage, and so starts another memory. */
  namesOf({ plan, storage }: Generation): string[] {
    const names =
      this.names.get(storage) ??
      sourcesOf(plan).map(({ rows: { table, only, watches } }) =>
        hash('sha256', JSON.stringify([only, watches, { ...storage[quotedTable(table)], dependencies: null }])),
      );
    this.names.set(storage, names);
    return names;
  }
}
