import { ensureServers } from '../../scripts/servers/index.js';

// Each project loads its own copy of this module, so what they share has to live outside it.
const SHARED = Symbol.for('aftercommit.shared-servers');

/** Gives tests `inject('servers')`. Projects have a PostgreSQL each, and share the search servers and Redis. */
export default async function setup(project) {
  const database = project.name === 'newest-postgres' ? 'newestPostgres' : 'postgres';
  const shared = globalThis[SHARED];
  const { urls, stop } = await ensureServers(shared ? [database] : [database, 'elasticsearch', 'opensearch', 'redis']);
  const { elasticsearch, opensearch, redis } = (globalThis[SHARED] ??= urls);
  project.provide('servers', { postgres: urls[database], elasticsearch, opensearch, redis });
  return stop;
}
