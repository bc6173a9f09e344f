// This folder connects to PostgreSQL, and says what its errors and snapshots mean.
import pLimit from 'p-limit';
import type pg from 'pg';
import { codeOf, Outage } from '../support/errors.js';
import { sleep, within } from '../support/time.js';
import { connect, destroy, type Connection } from './connect.js';
import type { PostgresConfig } from './connection-config.js';
import { queryError } from './errors.js';
import { queryable, queryOne, type Queryable, type Statement } from './sql.js';

/** How long a statement runs before we ask the server whether it is still at work on it. */
const SILENCE_CHECK_MS = 4000;
const TOO_MANY_CONNECTIONS = '53300';
/** A backend never lets go of what it has learned of a table, nor of a prepared statement. */
const MOST_SCHEMAS = 64;
const SCHEMA_READ = /FROM (?:ONLY )?("(?:[^"]|"")+")\./g;

/** What a mapping's SQL runs under. */
export interface Surroundings {
  /** Without one, it is UTC. */
  timeZone?: string;
  /** The plans that a connection made before it first met this are dropped. */
  basis?: object;
  /** So are those of functions' bodies from another zone, which hold its reading of a literal. */
  callsFunctions?: boolean;
}

/** One connection. Statements take turns, and one whose connection has gone silent fails instead of hanging. */
export class Session implements Queryable {
  private readonly turns = pLimit(1);
  private readonly ending = new AbortController();
  private timeZone = 'UTC';
  private zoneOfBodies?: string;
  private readonly bases = new WeakSet<object>();
  private readonly schemas = new Set<string>();
  /** Fires, with an `Outage`, when the connection is gone. */
  readonly lost: AbortSignal = this.ending.signal;

  private constructor(
    readonly connection: Connection,
    private readonly config: PostgresConfig,
  ) {
    connection.client.on('error', (error) => this.abandon(queryError(error)));
    connection.client.on('end', () => this.abandon(new Outage('postgres', 'PostgreSQL closed the connection.')));
  }

  static async open(config: PostgresConfig, settings: Record<string, string> = {}): Promise<Session> {
    return new Session(await connect(config, settings), config);
  }

  query<Row = Record<string, unknown>>(sql: string | Statement, values?: unknown[]): Promise<Row[]> {
    const { around = (db) => db } = this.config;
    this.note(typeof sql === 'string' ? sql : sql.text);
    return this.use((client) => around(queryable(client)).query<Row>(sql, values));
  }

  /** It has read so many tenants that a pool had better replace it. */
  get isWorn(): boolean {
    return this.schemas.size > MOST_SCHEMAS;
  }

  /** For a statement that is given to `use`. */
  note(sql: string): void {
    if (!this.isWorn) for (const [, schema = ''] of sql.matchAll(SCHEMA_READ)) this.schemas.add(schema);
  }

  async enter({ timeZone, basis, callsFunctions }: Surroundings): Promise<void> {
    await this.useZone(timeZone);
    const zone = callsFunctions ? this.timeZone : this.zoneOfBodies;
    if (!basis || (this.bases.has(basis) && zone === this.zoneOfBodies)) return;
    await this.query('DISCARD PLANS');
    this.bases.add(basis);
    this.zoneOfBodies = zone;
  }

  async useZone(timeZone = 'UTC'): Promise<void> {
    if (timeZone === this.timeZone) return;
    await this.query(`SELECT set_config('TimeZone', $1, false)`, [timeZone]);
    this.timeZone = timeZone;
  }

  /** Gives `work` the driver's client to itself. */
  use<T>(work: (client: pg.Client) => Promise<T>): Promise<T> {
    return this.turns(async () => {
      this.lost.throwIfAborted();
      let running = true;
      const timer = setTimeout(() => void this.watchForSilence(() => running), SILENCE_CHECK_MS);
      try {
        return await work(this.connection.client);
      } catch (error) {
        throw this.lost.aborted ? this.lost.reason : queryError(error);
      } finally {
        running = false;
        clearTimeout(timer);
      }
    });
  }

  transaction<T>(work: (db: Queryable) => Promise<T>): Promise<T> {
    return this.use(async (client) => {
      await client.query('BEGIN');
      try {
        const result = await work(queryable(client));
        await client.query('COMMIT');
        return result;
      } catch (error) {
        // The first error is the one to tell.
        await client.query('ROLLBACK').catch(() => destroy(client));
        throw error;
      }
    });
  }

  async close(): Promise<void> {
    if (!this.lost.aborted) await within(1000, this.connection.client.end());
    this.abandon(new Outage('postgres', 'The connection to PostgreSQL is closed.'));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  private abandon(reason: Error): void {
    this.ending.abort(reason);
    destroy(this.connection.client);
  }

  /** A slow statement is left alone. Two checks in a row must find the server not working, as a reply may be on its way. */
  private async watchForSilence(running: () => boolean): Promise<void> {
    for (let idleChecks = 0; running(); await sleep(idleChecks > 0 ? 1000 : SILENCE_CHECK_MS)) {
      idleChecks = (await this.serverIsWorking()) ? 0 : idleChecks + 1;
      if (idleChecks === 2 && running())
        this.abandon(new Outage('postgres', 'A connection to PostgreSQL went silent.'));
    }
  }

  private async serverIsWorking(): Promise<boolean> {
    let probe: Connection | undefined;
    const timer = setTimeout(() => probe && destroy(probe.client), 3 * SILENCE_CHECK_MS);
    try {
      probe = await connect(this.config, {});
      const { rowCount } = await probe.client.query(
        `SELECT FROM pg_stat_activity
         WHERE pid = $1 AND (state = 'disabled' OR state = 'active' AND wait_event_type IS DISTINCT FROM 'Client')`,
        [this.connection.pid],
      );
      return rowCount === 1;
    } catch (error) {
      return codeOf(error) === TOO_MANY_CONNECTIONS;
    } finally {
      clearTimeout(timer);
      if (probe) await within(1000, probe.client.end());
    }
  }
}

export async function currentRole(db: Queryable): Promise<string> {
  return (await queryOne<{ role: string }>(db, 'SELECT current_user AS role')).role;
}
