import type { Runtime } from '../service/runtime.js';
import { postgresConfig, standbyConfig, type PostgresConfig } from '../postgres/connection-config.js';
import { Session } from '../postgres/session.js';
import { redisConfig, type RedisConfig } from '../queue/redis-config.js';
import { readCaFile, searchConfig } from '../search/config.js';
import { amountOf, BYTES, MILLISECONDS } from '../support/amounts.js';
import { UsageError } from '../support/errors.js';
import type { Settings } from './settings.js';
import type { Config } from '../leader/resources.js';
import type { Queryable } from '../postgres/sql.js';
import { asIfMigrated } from '../state/migrations.js';
import type { Listening } from '../service/endpoint.js';
import type { RunOptions } from '../service/start-run.js';

/** One call of a command: its input, and what it has opened. */
export class Invocation {
  private readonly cleanups: (() => Promise<void> | void)[] = [];
  /** It leaves the state schema of an older release as it is. Any other command upgrades that before it reads it. */
  onlyLooks = false;

  constructor(
    readonly settings: Settings,
    readonly args: string[],
    readonly flags: Record<string, string | boolean | undefined>,
    /** Fires on SIGTERM and SIGINT. */
    readonly stop: AbortSignal,
  ) {}

  get tenant(): string | undefined {
    return typeof this.flags.tenant === 'string' ? this.flags.tenant : undefined;
  }

  get postgres(): PostgresConfig {
    const { databaseUrl, name } = this.settings;
    const around = this.onlyLooks ? (db: Queryable) => asIfMigrated(db, name) : undefined;
    if (databaseUrl) return { ...postgresConfig(databaseUrl), around };
    throw new UsageError(
      'DATABASE_URL is not set. Set it, in the environment or in .env, to postgres://user:password@host:5432/database.',
    );
  }

  get redis(): RedisConfig | undefined {
    const { redisUrl, redisCaFile, name } = this.settings;
    return redisUrl ? redisConfig(redisUrl, readCaFile('REDIS_CA_FILE', redisCaFile), name) : undefined;
  }

  get runOptions(): RunOptions & { mappings: string } {
    return { ...this.flags, stop: this.stop, mappings: this.settings.mappings };
  }

  get listening(): Listening {
    const { host, port, token, given } = this.settings;
    const { stop, patient } = this.runOptions;
    return { host, port: Number(port), token, probesOnly: false, portIsGiven: given.has('port'), stop, patient };
  }

  async session(): Promise<Session> {
    const session = await Session.open(this.postgres);
    this.defer(() => session.close());
    return session;
  }

  async runtime(): Promise<Runtime> {
    const { settings } = this;
    const config: Config = {
      name: settings.name,
      indexPrefix: settings.indexPrefix ?? '',
      mappings: settings.mappings,
      transformTimeoutMs: 1000 * Number(settings.transformTimeout),
      postgres: this.postgres,
      standby: settings.databaseReadUrl ? standbyConfig(settings.databaseReadUrl) : undefined,
      search: searchConfig({
        url: settings.elasticsearchUrl,
        apiKey: settings.elasticsearchApiKey,
        username: settings.elasticsearchUsername,
        password: settings.elasticsearchPassword,
        cloudId: settings.elasticsearchCloudId,
        caFile: settings.elasticsearchCaFile,
        awsRegion: settings.elasticsearchAwsRegion,
      }),
      redis: this.redis,
      embeddings: {
        url: settings.embeddingsUrl,
        apiKey: settings.embeddingsApiKey,
        modelCache: settings.embeddingsModelCache,
        batchSize: Number(settings.embeddingsBatchSize),
        concurrency: Number(settings.embeddingsConcurrency),
      },
      concurrency: Number(settings.concurrency),
      maxRequestBytes: Number(settings.maxRequestBytes),
      repairRate: settings.repairRate ? Number(settings.repairRate) : undefined,
      auditRate: Number(settings.auditRate),
      eventsMaxLength: Number(settings.eventsMaxLength),
      eventsMaxAgeMs: amountOf(settings.eventsMaxAge, MILLISECONDS),
      maxWalHeldBytes: amountOf(settings.maxWalHeld, BYTES),
    };
    if (config.concurrency === 0 && !config.redis) {
      throw new UsageError('With AFTERCOMMIT_CONCURRENCY=0, only workers run jobs. Set REDIS_URL, or raise it.');
    }
    // Commands that need no search server do not pay for loading its client.
    const runtime = (await import('../service/runtime.js')).openRuntime(config);
    this.defer(() => runtime.close());
    return runtime;
  }

  defer(cleanup: () => Promise<void> | void): void {
    this.cleanups.push(cleanup);
  }

  async close(): Promise<void> {
    for (const cleanup of this.cleanups.splice(0).reverse()) await cleanup();
  }
}

/** Gives the exit code. */
export type Action = (invocation: Invocation) => Promise<number>;
