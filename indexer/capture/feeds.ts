import type { Key, Plan } from '../mapping/plan/plan.js';
import { ROOT_SOURCE, sourcesOf } from '../mapping/plan/sources.js';
import { Snapshot } from '../postgres/snapshot.js';
import { quotedTable } from '../postgres/sql.js';
import type { Generation } from '../state/generations.js';
import { anyDrift } from '../state/repairs.js';
import type { Drift } from '../state/stored.js';
import type { Counts, Traffic } from '../state/traffic.js';
import { layoutOf, type Layout } from './layout.js';
import type { LoggedRelation } from './pgoutput.js';
import type { RowMemories } from './row-memories.js';
import type { Watch, RowMemory } from './row-memory.js';
import { partOf } from '../state/parts.js';
import { countedAs } from '../mapping/plan/tenant-plan.js';

/** Takes the dirty keys of one generation. */
export interface DirtyKeys {
  /** `plan` is that of the tenant whose row has changed, if it is one's own. */
  add(plan: Plan, xid: number, source: number, key: Key, routing?: string): void;
  /** What it has gathered may go out. */
  commit(): void;
  /** Somebody waits for all that it has been given. */
  hurry(): void;
}

export interface Followed {
  generation: Generation;
  dirty: DirtyKeys;
}

/** From one relation to one source of one generation. */
export interface Feed extends Followed {
  source: number;
  relation: LoggedRelation;
  table: string;
  layout: Layout;
  snapshot: Snapshot;
  givesEvents: boolean;
  /** Absent if the log gives whole old rows, or lacks a watched column. */
  watch?: Watch & { memory: RowMemory };
  /** Shared by the feeds of one index and table. */
  counts: Counts;
}

/** Where each relation's changes go. Feeds are made anew when the relation or what is followed changes. */
export class Feeds {
  /** Oldest first. */
  followed: Followed[] = [];
  private readonly relations = new Map<number, LoggedRelation>();
  private readonly feeds = new Map<number, Feed[]>();

  constructor(
    private readonly traffic: Traffic,
    private readonly memories: RowMemories,
  ) {}

  follow(followed: Followed[]): void {
    this.followed = followed;
    this.feeds.clear();
  }

  describe(relation: LoggedRelation): void {
    this.relations.set(relation.oid, relation);
    this.memories.describe(relation);
    this.feeds.delete(relation.oid);
  }

  of(oid: number): Feed[] {
    const known = this.feeds.get(oid);
    const relation = this.relations.get(oid);
    if (known || !relation) return known ?? [];
    const feeds = this.followed.flatMap((followed) => this.make(relation, followed));
    // By name, so that a replay lists the changes of an event in the same order.
    const sortKey = ({ generation, table }: Feed): string => `${generation.index}\0${table}`;
    feeds.sort((a, b) => (sortKey(a) < sortKey(b) ? -1 : 1));
    this.feeds.set(oid, feeds);
    return feeds;
  }

  private make(relation: LoggedRelation, whole: Followed): Feed[] {
    const { oid, columns } = relation;
    const tenant = whole.generation.tenants?.ownerOf(oid);
    const followed = { ...whole, generation: partOf(whole.generation, tenant) ?? whole.generation };
    const { plan, storage, index } = followed.generation;
    const snapshot = new Snapshot(followed.generation.snapshot);
    const takesIt = ({ generation }: Followed): boolean =>
      generation.index === index && (tenant === undefined || partOf(generation, tenant)?.frozen === false);
    const isNewest = whole === this.followed.findLast(takesIt);
    const identity = relation.identity.map((column) => columns.indexOf(column));
    const hasKey = identity.length > 0 && identity.length < columns.length;
    const scope = this.memories.scopeOf(oid, relation.identity);
    return sourcesOf(plan).flatMap((source, place): Feed[] => {
      const stored = storage[quotedTable(source.rows.table)];
      if (!stored?.members[oid] || (source.rows.only && stored.oid !== oid)) return [];
      if (plan.keys && place === ROOT_SOURCE) return [];
      const givesEvents = isNewest && !followed.generation.frozen && place === ROOT_SOURCE && plan.events !== undefined;
      const table = countedAs(plan, source.rows.table);
      const layout = layoutOf(relation, plan, source);
      const memory = this.memories.of(followed.generation, place);
      const watch =
        hasKey && memory && layout.watches ? { memory, scope, identity, columns: layout.watches } : undefined;
      const counts = this.traffic.of(index, table);
      return [{ ...followed, source: place, relation, table, layout, snapshot, givesEvents, watch, counts }];
    });
  }
}

/** What a TRUNCATE of these relations leaves to repair along one feed. */
export function truncation({ generation: { plan, storage }, source, table }: Feed, relations: number[]): Drift {
  const drift = anyDrift(`TRUNCATE of "${table}"`);
  const root = storage[quotedTable(plan.root.table)];
  if (source !== ROOT_SOURCE || !root) return drift;
  const emptied = Object.keys(root.members).every((oid) => relations.includes(Number(oid)));
  // A table that inherits may have repeated a key, whose other row now has its document alone.
  const isPartitioned = !root.members[root.oid];
  return emptied || isPartitioned ? { ...drift, rows: [], emptied } : drift;
}
