import pLimit from 'p-limit';
import { Outage } from '../support/errors.js';
import type { PostgresConfig } from './connection-config.js';
import { Session, type Surroundings } from './session.js';
import type { Queryable, Statement } from './sql.js';

/** What a pool shares with its views under other surroundings. */
function sessionsOf(size: number) {
  return { all: new Set<Session>(), idle: [] as Session[], slots: pLimit(size), closed: false };
}

/** Hands out sessions. The driver's own pool cannot fall back from TLS as libpq does, or notice a silent connection. */
export class Pool implements Queryable {
  constructor(
    readonly config: PostgresConfig,
    private readonly size: number,
    private readonly settings: Record<string, string> = {},
    private readonly sessions = sessionsOf(size),
    private readonly surroundings: Surroundings = {},
  ) {}

  /** The same connections, for a mapping's own SQL. */
  under(surroundings: Surroundings): Pool {
    return new Pool(this.config, this.size, this.settings, this.sessions, surroundings);
  }

  query<Row = Record<string, unknown>>(sql: string | Statement, values?: unknown[]): Promise<Row[]> {
    return this.withSession((session) => session.query<Row>(sql, values));
  }

  withSession<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const { slots, idle } = this.sessions;
    return slots(async () => {
      const session = await this.take();
      try {
        await session.enter(this.surroundings);
        return await work(session);
      } finally {
        // What took one connection has likely taken the others, and finding that out one by one is slow.
        if (session.lost.aborted) for (const other of idle.splice(0)) void other.close();
        else if (session.isWorn) void session.close();
        else idle.push(session);
      }
    });
  }

  /** For a read that keeps nothing of a failed try, and so can be made again where that helps. */
  repeating<T>(read: () => Promise<T>): Promise<T> {
    return read();
  }

  async close(): Promise<void> {
    this.sessions.closed = true;
    await Promise.all([...this.sessions.all].map((session) => session.close()));
  }

  private async take(): Promise<Session> {
    const { sessions } = this;
    for (let session; (session = sessions.idle.pop());) if (!session.lost.aborted) return session;
    const session = sessions.closed ? undefined : await Session.open(this.config, this.settings);
    if (!session || sessions.closed) {
      await session?.close();
      throw new Outage('postgres', 'The connections to PostgreSQL are closed.');
    }
    sessions.all.add(session);
    session.lost.addEventListener('abort', () => sessions.all.delete(session));
    return session;
  }
}
