// This folder takes reads off the primary.
import { ofReadUrl } from '../postgres/connection-config.js';
import { sqlState } from '../postgres/errors.js';
import type { Pool } from '../postgres/pool.js';
import type { Session, Surroundings } from '../postgres/session.js';
import type { Store } from '../state/store.js';
import { withMark } from '../state/waits.js';
import { Failure, messageOf, Outage } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { backoffMs, sleep, testable } from '../support/time.js';
import { whyNoStandby } from './whose.js';

/** A read is no older than this. With a page's own deadline, that is well inside the time for which a delete is remembered. */
const MOST_LAG_MS = testable('STANDBY_LAG_MS', 10_000);
/** After so long a time of trouble, the primary is read. The standby then gets one try a minute. */
const PATIENCE_MS = testable('STANDBY_PATIENCE_MS', 90_000);
const REST_MS = 60_000;
const LONGEST_POLL_MS = 100;
const UNDEFINED_TABLE = '42P01';
const TOPIC = 'standby';

/** The standby has failed a read, which is to be made again. */
class Trouble extends Failure {
  constructor(
    message: string,
    readonly lasts = false,
  ) {
    super(message);
  }
}

/** Runs reads on a standby once it shows all that was committed before them, and on the primary while it will not. */
export class Standby {
  private readonly known = new WeakSet<Session>();
  private troubledSince?: number;
  private restsUntil = 0;

  constructor(
    readonly pool: Pool,
    private readonly primary: Pool,
    private readonly store: Store,
    private readonly health: Health,
    private readonly closing: AbortSignal,
  ) {}

  async read<T>(surroundings: Surroundings, work: (session: Session) => Promise<T>): Promise<T> {
    if (performance.now() < this.restsUntil) return this.primary.under(surroundings).withSession(work);
    // One connection waits and reads, as an address may lead to several standbys.
    const result = await withMark(this.store, (markSql) =>
      this.pool
        .under(surroundings)
        .withSession((session) => this.awaitMark(session, markSql).then(() => work(session)))
        .catch((error: unknown) => {
          throw error instanceof Outage ? new Trouble(`failed a read: ${ofReadUrl(messageOf(error))}`) : error;
        }),
    );
    this.troubledSince = undefined;
    this.health.working(TOPIC);
    return result;
  }

  async repeating<T>(read: () => Promise<T>): Promise<T> {
    for (let failures = 0; ; failures++) {
      try {
        return await read();
      } catch (error) {
        if (!(error instanceof Trouble)) throw error;
        if (!this.givesUp(error)) await sleep(backoffMs(failures, 1000), this.closing);
      }
    }
  }

  private givesUp({ message, lasts }: Trouble): boolean {
    const now = performance.now();
    const isOver = lasts || now - (this.troubledSince ??= now) >= PATIENCE_MS;
    if (isOver) this.restsUntil = now + REST_MS;
    const result = isOver ? 'The primary is read instead.' : 'Loads, repairs and comparisons wait for it.';
    this.health.warn(TOPIC, `DATABASE_READ_URL (${this.pool.config.label}) ${message.replace(/\.$/, '')}. ${result}`);
    return isOver;
  }

  /** A standby's snapshot lists no running transactions, and its log may be another timeline's. A row of ours proves both. */
  private async awaitMark(session: Session, markSql: string): Promise<void> {
    const deadline = performance.now() + MOST_LAG_MS;
    const problem = this.known.has(session) ? undefined : await whyNoStandby(this.store.db, session);
    if (problem) throw new Trouble(problem, true);
    this.known.add(session);
    for (let pause = 1; ; pause = Math.min(2 * pause, LONGEST_POLL_MS)) {
      const shown = await session.query(markSql).catch((error: unknown) => {
        // It may lag behind the set-up too.
        if (sqlState(error) !== UNDEFINED_TABLE) throw error;
      });
      if (shown?.length) return;
      if (performance.now() > deadline) throw new Trouble(`lags by over ${MOST_LAG_MS / 1000} s`);
      await sleep(pause, this.closing);
    }
  }
}
