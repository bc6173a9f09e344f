import { startPostgres } from './postgres.js';
import { startRedis } from './redis.js';
import { startSearch } from './search.js';

interface Started {
  url: string;
  stop(): Promise<void>;
}

// These servers' data is thrown away, and tests create many databases.
const settings = { fsync: 'off' };

const SERVERS = {
  postgres: { variable: 'TEST_DATABASE_URL', start: () => startPostgres({ settings }) },
  newestPostgres: { variable: 'TEST_NEWEST_DATABASE_URL', start: () => startPostgres({ version: 'newest', settings }) },
  elasticsearch: { variable: 'TEST_ELASTICSEARCH_URL', start: () => startSearch({ engine: 'elasticsearch' }) },
  opensearch: { variable: 'TEST_OPENSEARCH_URL', start: () => startSearch({ engine: 'opensearch' }) },
  redis: { variable: 'TEST_REDIS_URL', start: () => startRedis() },
} satisfies Record<string, { variable: string; start(): Promise<Started> }>;

export type ServerName = keyof typeof SERVERS;

export const SERVER_NAMES = Object.keys(SERVERS) as ServerName[];

export const variableOf = (name: ServerName): string => SERVERS[name].variable;

/** The URL of each server: from its variable if that is set, else of a new one. `stop` ends only the new ones. */
export async function ensureServers<Name extends ServerName>(names: Name[]) {
  const urls = {} as Record<Name, string>;
  const started: Started[] = [];
  const stop = async () => void (await Promise.all(started.map((server) => server.stop())));

  const results = await Promise.allSettled(
    names.map(async (name) => {
      const given = process.env[variableOf(name)];
      if (given) return void (urls[name] = given);
      const server = await SERVERS[name].start();
      started.push(server);
      urls[name] = server.url;
    }),
  );

  // All of them, so that one run names every package that is missing.
  const failures = results.flatMap((result) => (result.status === 'rejected' ? [result.reason as Error] : []));
  if (failures.length > 0) {
    await stop();
    throw new Error([...new Set(failures.map((failure) => failure.message))].join('\n'));
  }
  return { urls, stop };
}
