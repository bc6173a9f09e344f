import type { Duplex } from 'node:stream';
import type pg from 'pg';
import type * as Replication from 'pg-logical-replication';
import { APPLICATION_NAME, pinSettingsSql } from '../postgres/connect.js';
import { formatLsn, parseLsn } from '../postgres/lsn.js';
import { queryable, literal, quoted } from '../postgres/sql.js';
import { codeOf, messageOf, Outage } from '../support/errors.js';
import { requirePackage } from '../support/require.js';
import { readLogEncoding, UTF8 } from './encoding.js';
import { parseMessage, type Message } from './pgoutput.js';

const { LogicalReplicationService } = requirePackage('pg-logical-replication') as typeof Replication;

export interface StreamConsumer {
  /** No more is delivered, and the socket is paused, until a promise that this returns is fulfilled. */
  message(message: Message): Promise<void> | undefined;
  /** The server has read the log up to here, and has sent all that concerns us. */
  keepalive(lsn: bigint): void;
}

export interface StreamOptions {
  connection: pg.ClientConfig;
  slot: string;
  /** That slot is made first, as a copy of this one, and goes with the connection. */
  copyOf?: string;
  publication: string;
  /** Where to go on. It may be past the slot's own position, which a restart can set back. */
  confirmed: bigint;
  /** The slot could be copied to standbys, and is not marked for it yet. */
  lacksFailover: boolean;
  silenceMs: number;
}

export class StreamError extends Outage {}
export class SilentStream extends StreamError {}

const STATUS_MS = 1000;
/** A server that is busy skipping a large transaction answers us after half of this. */
const SENDER_TIMEOUT = '15s';

/** One replication connection. It delivers messages and keepalives in order, and confirms only what it is told to. */
export class ReplicationStream {
  private readonly service: Replication.LogicalReplicationService;
  private socket?: Duplex;
  private confirmed: bigint;
  private lastHeard = performance.now();
  /** What had been read from the socket when delivery was held. */
  private backlog?: (Buffer | bigint)[];
  private stopped = false;
  private encoding = UTF8;
  private fail: (error: Error) => void = () => undefined;

  constructor(
    private readonly options: StreamOptions,
    private readonly consumer: StreamConsumer,
  ) {
    this.confirmed = options.confirmed;
    // Left to itself, the library confirms what it has merely received.
    this.service = new LogicalReplicationService(
      { ...options.connection, application_name: APPLICATION_NAME },
      { acknowledge: { auto: false, timeoutSeconds: 0 } },
    );
  }

  /** Rejects when the connection ends, and ends the connection when the signal fires. */
  async run(signal: AbortSignal, onStart: () => void): Promise<void> {
    const failure = new Promise<never>((_, reject) => (this.fail = reject));
    const lost = (error: unknown): void => this.lose(error);
    this.service.on('start', onStart).on('error', lost);
    this.service.on('heartbeat', (lsn: string, _: number, wantsReply: boolean) => {
      this.receive(parseLsn(lsn));
      if (wantsReply) this.sendStatus(false);
    });
    const plugin = {
      name: 'pgoutput',
      options: {},
      start: (client: pg.Client) => this.start(client),
      parse: (buffer: Buffer) => this.receive(buffer),
    };
    this.service.subscribe(plugin, this.options.slot).then(() => lost('the server ended the stream.'), lost);
    const timer = setInterval(() => this.tick(), STATUS_MS);
    const abort = (): void => this.fail(signal.reason as Error);
    signal.addEventListener('abort', abort);
    if (signal.aborted) abort();
    try {
      await failure;
    } finally {
      clearInterval(timer);
      signal.removeEventListener('abort', abort);
      this.stopped = true;
      this.socket?.destroy();
    }
  }

  confirm(lsn: bigint): void {
    this.confirmed = lsn;
    this.sendStatus(false);
  }

  /** Delivers nothing more, but still confirms. */
  stopDelivery(): void {
    this.stopped = true;
    this.socket?.pause();
  }

  private async start(client: pg.Client): Promise<unknown> {
    this.socket = client.connection.stream;
    if (this.stopped) return this.socket.destroy();
    await client.query(pinSettingsSql({ wal_sender_timeout: SENDER_TIMEOUT, lock_timeout: '0' }));
    this.encoding = await readLogEncoding(queryable(client));
    await client.query(`SET client_encoding = ${literal(this.encoding.name)}`);
    const { slot, publication, confirmed, lacksFailover, copyOf } = this.options;
    if (copyOf)
      await client.query(`SELECT pg_copy_logical_replication_slot(${literal(copyOf)}, ${literal(slot)}, true)`);
    if (lacksFailover) await client.query(`ALTER_REPLICATION_SLOT ${quoted(slot)} (FAILOVER true)`);
    const options = `proto_version '1', publication_names ${literal(quoted(publication))}, messages 'true'`;
    return client.query(`START_REPLICATION SLOT ${quoted(slot)} LOGICAL ${formatLsn(confirmed)} (${options})`);
  }

  private tick(): void {
    if (this.backlog || this.stopped) this.lastHeard = performance.now();
    const quiet = performance.now() - this.lastHeard;
    if (quiet > this.options.silenceMs)
      this.fail(new SilentStream('postgres', 'The replication connection went silent.'));
    else this.sendStatus(quiet > STATUS_MS);
  }

  private sendStatus(askForReply: boolean): void {
    // The library adds 1, and one byte too far skips a transaction whose commit comes right after.
    this.service.acknowledge(formatLsn(this.confirmed - 1n), askForReply).catch((error: unknown) => this.lose(error));
  }

  private lose(error: unknown): void {
    this.fail(
      new StreamError('postgres', `Replication: ${messageOf(error)}`, false, { code: codeOf(error), cause: error }),
    );
  }

  private receive(item: Buffer | bigint): void {
    if (this.stopped) return;
    this.lastHeard = performance.now();
    // The driver reuses its buffer.
    if (this.backlog) this.backlog.push(typeof item === 'bigint' ? item : Buffer.from(item));
    else this.deliver(item);
  }

  private deliver(item: Buffer | bigint): void {
    try {
      if (typeof item === 'bigint') return this.consumer.keepalive(item);
      const hold = this.consumer.message(parseMessage(item, this.encoding.decode));
      if (!hold) return;
      this.backlog = [];
      this.socket?.pause();
      hold.then(() => this.resume(), this.fail);
    } catch (error) {
      // Nothing after a message that was not handled may be taken for handled.
      this.stopped = true;
      this.fail(error as Error);
    }
  }

  private resume(): void {
    const backlog = this.backlog ?? [];
    this.backlog = undefined;
    for (const item of backlog) this.receive(item);
    if (!this.backlog && !this.stopped) this.socket?.resume();
  }
}
