import { Outage } from '../support/errors.js';
import { sleep } from '../support/time.js';
import { queryOne, type Queryable } from './sql.js';

/** Which transactions a statement saw, from `pg_current_snapshot()`. Ids have their epoch; a double holds 2^21 epochs. */
export class Snapshot {
  readonly xmax: number;
  private readonly running: Set<number>;

  constructor(readonly text: string) {
    const [, xmax = '', running = ''] = text.split(':');
    this.xmax = Number(xmax);
    this.running = new Set(running ? running.split(',').map(Number) : []);
  }

  /** The number of finished transactions: it never goes back, and two different states never share it. */
  get version(): number {
    return this.xmax - this.running.size;
  }

  sees(xid: number): boolean {
    return xid < this.xmax && !this.running.has(xid);
  }

  seesAll(xids: readonly number[]): boolean {
    return xids.every((xid) => this.sees(xid));
  }
}

export async function currentSnapshot(db: Queryable): Promise<Snapshot> {
  const { text } = await queryOne<{ text: string }>(db, 'SELECT pg_current_snapshot()::text AS text');
  return new Snapshot(text);
}

/** Gives a 32-bit id from the log its epoch: the one that puts it nearest to a recent full id. */
export function withEpoch(xid: number, recent: number): number {
  return recent + ((xid - (recent % 2 ** 32)) | 0);
}

/** Past this, the wait is reported and the caller's own retries take over. */
const VISIBILITY_WAIT_MS = 2000;

/** A commit reaches the log before other sessions see its rows, for as long as a synchronous standby takes. */
export async function awaitVisible(db: Queryable, xids: readonly number[]): Promise<void> {
  const deadline = performance.now() + VISIBILITY_WAIT_MS;
  for (let pause = 1; xids.length > 0; pause = Math.min(pause * 2, 100)) {
    if ((await currentSnapshot(db)).seesAll(xids)) return;
    if (performance.now() > deadline) {
      throw new Outage(
        'postgres',
        'A commit is in the log but not visible yet; a synchronous standby may be holding it.',
      );
    }
    await sleep(pause);
  }
}
