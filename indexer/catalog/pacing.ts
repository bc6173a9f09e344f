import { Snapshot } from '../postgres/snapshot.js';
import { prepared, queryOne, type Queryable } from '../postgres/sql.js';

/** Of one of the server's cores, for each check. A check of 4 ms may still run each second. */
const SHARE = 0.004;
/** The least of so many counts, as the others also show the machine's load, or the planning of a new connection. */
const TIMINGS = 8;

/** A reload of the server's settings changes its time zone with no transaction. */
const MARK_SQL = prepared('SELECT pg_current_snapshot()::text AS snapshot, pg_conf_load_time()::text AS loaded');

class Timings {
  private latest: number[] = [];

  get least(): number {
    return this.latest.length < TIMINGS ? 0 : Math.min(...this.latest);
  }

  add(ms: number): void {
    this.latest = [...this.latest, ms].slice(-TIMINGS);
  }
}

/** Says when a check of the catalog is worth making: once a transaction has finished, and the less often the more it costs. */
export class Pacing {
  private readonly costs = new Timings();
  /** The way to the server and back costs it nothing. */
  private readonly roundTrips = new Timings();
  private mark?: string;
  private checkedAt = -Infinity;

  constructor(private readonly db: Queryable) {}

  /** Runs the check, whose statements go through the given connection, if it is due. One that `takesTurns` is never done. */
  async ifDue(check: (db: Queryable) => Promise<void>, { takesTurns = false } = {}): Promise<void> {
    if (performance.now() - this.checkedAt < this.costs.least / SHARE) return;
    const began = performance.now();
    const { snapshot, loaded } = await queryOne<{ snapshot: string; loaded: string }>(this.db, MARK_SQL);
    this.roundTrips.add(performance.now() - began);
    const mark = `${new Snapshot(snapshot).version} ${loaded}`;
    if (mark === this.mark && !takesTurns) return;

    let cost = 0;
    await check({
      query: async <Row>(...statement: Parameters<Queryable['query']>) => {
        const sent = performance.now();
        const rows = await this.db.query<Row>(...statement);
        cost += performance.now() - sent - this.roundTrips.least;
        return rows;
      },
    });
    this.costs.add(cost);
    this.mark = mark;
    this.checkedAt = performance.now();
  }
}
