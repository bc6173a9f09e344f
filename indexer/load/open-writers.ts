import type { Pool } from '../postgres/pool.js';
import { type Generation, isDrifting } from '../state/generations.js';
import type { Storage } from '../state/stored.js';
import { unique } from '../support/collections.js';
import { Failure } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { fieldsOf } from '../support/log.js';
import { coalesced } from '../support/serial.js';
import { abortable, pause } from '../support/time.js';

/** An application's usual transactions end sooner, and are not worth a word. */
const NOTICE_MS = 500;
const SHORTEST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 1000;

/** Members that the log did not carry for the generation before, or that have none before. */
export function newlyPublished(storage: Storage, live: Generation | undefined): number[] {
  return Object.entries(storage).flatMap(([table, { members }]) =>
    Object.entries(members)
      .filter(
        ([oid, { publishedBy }]) =>
          !live || live.stale || isDrifting(live) || live.storage[table]?.members[oid]?.publishedBy !== publishedBy,
      )
      .map(([oid]) => Number(oid)),
  );
}

interface Writer {
  id: string;
  /** A prepared transaction has none. */
  pid: number | null;
  relations: number[];
}

const WRITERS_SQL = `
  SELECT virtualtransaction AS id, pid, array_agg(relation) AS relations FROM pg_locks
  WHERE locktype = 'relation' AND mode = 'RowExclusiveLock' AND granted AND relation IN (SELECT unnest($1::oid[]))
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
  GROUP BY 1, 2 ORDER BY 2`;

/** One look serves all loads that wait, as the server stops all its locking to copy `pg_locks`. */
class Looks {
  /** The relations of each. */
  readonly waiting = new Set<number[]>();
  readonly now = coalesced(() => this.pool.query<Writer>(WRITERS_SQL, [unique([...this.waiting].flat())]));
  private next?: Promise<Writer[]>;

  constructor(private readonly pool: Pool) {}

  /** The look that is planned, or one after this pause. */
  later(pauseMs: number, signal: AbortSignal): Promise<Writer[]> {
    this.next ??= pause(pauseMs, signal).then(() => {
      this.next = undefined;
      return this.now();
    });
    return abortable(this.next, signal);
  }
}

const looksOf = new WeakMap<Pool, Looks>();

function whyWaiting(writers: Writer[]): Failure {
  const who = unique(writers.map(({ pid }) => (pid === null ? 'a prepared transaction' : `process ${pid}`))).join(', ');
  return new Failure(`The load waits for open transactions that wrote to its tables: ${who}. Commit or end them.`);
}

/** A transaction that wrote to a table before it was published is not decoded, so the scan must see it. */
export async function awaitWriters(
  pool: Pool,
  relations: number[],
  signal: AbortSignal,
  { health, generation, isServed }: { health: Health; generation: Generation; isServed: boolean },
): Promise<void> {
  if (relations.length === 0) return;
  const looks = looksOf.get(pool) ?? new Looks(pool);
  looksOf.set(pool, looks);
  const [own, began, topic] = [
    new Set(relations),
    performance.now(),
    `writers ${generation.id} ${generation.plan.tenant ?? ''}`,
  ];
  const ours = (all: Writer[]): Writer[] => all.filter((writer) => writer.relations.some((oid) => own.has(oid)));
  looks.waiting.add(relations);
  try {
    for (let writers = ours(await looks.now()); writers.length > 0;) {
      const waitedMs = performance.now() - began;
      // An index that searches can use is ready all the same.
      if (waitedMs > NOTICE_MS && isServed) health.warn(topic, whyWaiting(writers).message, fieldsOf(generation));
      else if (waitedMs > NOTICE_MS) health.waiting(topic, whyWaiting(writers), fieldsOf(generation));
      const seen = await looks.later(Math.min(SHORTEST_PAUSE_MS + waitedMs / 2, LONGEST_PAUSE_MS), signal);
      // A transaction that is prepared meanwhile goes on under another name.
      const earlier = writers;
      writers = ours(seen).filter(({ id, pid }) => pid === null || earlier.some((writer) => writer.id === id));
    }
  } finally {
    looks.waiting.delete(relations);
    health.working(topic);
  }
}
