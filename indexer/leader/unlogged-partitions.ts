import type { Pool } from '../postgres/pool.js';
import { queryOne } from '../postgres/sql.js';
import type { Reconciler } from '../reconcile/reconciler.js';
import { BY_AN_ADMINISTRATOR } from '../setup/advice.js';
import { isDrifting, type Generation } from '../state/generations.js';
import { anyDrift } from '../state/repairs.js';
import type { Health } from '../support/health.js';
import { retryOutages } from '../support/retry.js';
import { coalesced } from '../support/serial.js';

const TOPIC = 'unlogged partitions';

/** The server's counters follow a commit within seconds, and cost no scan. */
const WRITES_SQL = `
  SELECT string_agg(concat_ws(':', oid, pg_relation_filenode(oid), pg_stat_get_tuples_inserted(oid),
    pg_stat_get_tuples_updated(oid), pg_stat_get_tuples_deleted(oid)), ' ') AS writes FROM unnest($1::oid[]) oid`;

function unloggedOf({ storage }: Generation): { oid: number; name: string }[] {
  return Object.values(storage)
    .flatMap(({ members }) => Object.entries(members))
    .flatMap(([oid, { name, publishedBy }]) => (publishedBy ? [] : [{ oid: Number(oid), name }]));
}

/** Follows, by repairs, the partitions that have rows and that our role may not publish. */
export class UnloggedPartitions {
  /** By generation, as they were before its latest repair. */
  private readonly writes = new Map<string, string>();

  private readonly coverAll = coalesced(async () => {
    // Else a stream of waits would keep asking for the next repair, and none would see the index at rest.
    const atRest = (): boolean => !this.affected.some((one) => one.phase === 'live' && isDrifting(one));
    await this.reconciler.changes.until(atRest, this.signal);
    for (const generation of this.affected) await this.repair(generation);
  });

  constructor(
    private readonly pool: Pool,
    private readonly reconciler: Reconciler,
    private readonly health: Health,
    private readonly signal: AbortSignal,
  ) {}

  private get affected(): Generation[] {
    return this.reconciler.followed.filter((generation) => !generation.frozen && unloggedOf(generation).length > 0);
  }

  /** For a wait, which cannot go by counters that lag: asks for a repair that begins after the call. */
  async cover(indexes?: string[] | null): Promise<void> {
    if (this.affected.some(({ index }) => indexes?.includes(index) ?? true)) await this.coverAll();
  }

  /** Asks for a repair wherever one has been written to. */
  async watch(): Promise<void> {
    const { affected, pool, health, signal } = this;
    const [first] = affected.flatMap(unloggedOf);
    if (!first) return health.working(TOPIC);
    const cost = 'so each write to it, and each wait, costs a repair';
    health.warn(TOPIC, `Partition "${first.name}" is not published, ${cost}. To end that, ${BY_AN_ADMINISTRATOR}.`);
    for (const generation of affected.filter((one) => !isDrifting(one))) {
      const oids = unloggedOf(generation).map(({ oid }) => oid);
      const read = () => queryOne<{ writes: string }>(pool, WRITES_SQL, [oids]);
      const { writes } = await retryOutages(health, `${TOPIC} check`, signal, read);
      if (writes !== this.writes.get(generation.id)) await this.repair(generation);
      this.writes.set(generation.id, writes);
    }
  }

  private repair(generation: Generation): Promise<void> {
    const unlogged = unloggedOf(generation);
    const drift = anyDrift(`the log does not show the changes of partition "${unlogged[0]?.name}"`);
    return this.reconciler.drifted(generation, { ...drift, unpublished: unlogged.map(({ oid }) => oid) });
  }
}
