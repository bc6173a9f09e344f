import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { parseArgs } from 'node:util';
import { CLI, CliProcess, type Variables } from '../product/cli-process.js';
import { ScratchDatabase } from '../product/scratch-database.js';
import { SearchApi } from '../product/search-api.js';
import { ensureServers, startSearch } from '../servers/index.js';
import { installModelRuntime } from '../servers/local-model.js';
import { semanticTour } from './semantic-tour.js';
import { tour } from './tour.js';

const USAGE = 'Usage: npm run demo [-- --stay] [--opensearch] [--semantic]';
const MODEL_DOWNLOAD_MS = 600_000;

async function stay(variables: Variables, plants: string): Promise<void> {
  console.log(`
Everything stays up until Ctrl-C. In another terminal:
   export ${Object.entries(variables)
     .filter(([, value]) => value)
     .map(([name, value = '']) => `${name}=${value.replace(/:[^:/]*@/, ':***@')}`)
     .join(' ')}
   psql $DATABASE_URL -c "UPDATE traits SET name = 'fragrant' WHERE id = 2"
   curl "$ELASTICSEARCH_URL/${plants}/_search?q=fragrant&size=1&pretty"
   node ${relative('.', CLI)} verify`);
  await Promise.race([once(process, 'SIGINT'), once(process, 'SIGTERM')]);
}

async function demo(cleanups: (() => Promise<unknown>)[]): Promise<void> {
  const flag = { type: 'boolean' } as const;
  const { values: flags } = parseArgs({ options: { stay: flag, opensearch: flag, semantic: flag, help: flag } });
  if (flags.help) return console.log(USAGE);
  const engine = flags.opensearch ? 'opensearch' : 'elasticsearch';
  console.log(`Starting PostgreSQL, ${flags.opensearch ? 'OpenSearch' : 'Elasticsearch'} and Redis.`);
  const withKnn = flags.semantic && flags.opensearch ? await startSearch({ engine, knn: true }) : undefined;
  if (withKnn) cleanups.push(withKnn.stop);
  const { urls, stop } = await ensureServers(withKnn ? ['postgres', 'redis'] : ['postgres', engine, 'redis']);
  cleanups.push(stop);
  if (flags.semantic) console.log('The first time, this fetches a runtime (475 MB) and a model (90 MB).');
  const folder = flags.semantic ? 'scripts/demo/semantic' : 'mappings';

  const database = await ScratchDatabase.create(urls.postgres, 'demo');
  const search = new SearchApi(withKnn?.url ?? urls[engine]);
  const prefix = `${database.name}_`;
  cleanups.push(() => Promise.all([database.drop(), search.dropIndexes(prefix)]));
  await database.sql(readFileSync(join(import.meta.dirname, 'sample.sql'), 'utf8'));

  const variables = {
    DATABASE_URL: database.url,
    ELASTICSEARCH_URL: search.url,
    REDIS_URL: urls.redis,
    AFTERCOMMIT_INDEX_PREFIX: prefix,
    AFTERCOMMIT_MAPPINGS: join(import.meta.dirname, '../..', folder),
    ...(flags.semantic && (await installModelRuntime())),
  };
  const start = (...args: string[]): CliProcess => new CliProcess(args, variables, import.meta.dirname);
  console.log(`Starting "aftercommit run --setup" with the mappings in ${folder}/.`);
  const run = start('run', '--setup');
  cleanups.push(() => run.stop().then(() => start('teardown').exited));
  await run.ready(flags.semantic ? MODEL_DOWNLOAD_MS : undefined);
  const stage = { database, search, run, plants: `${prefix}plants`, growers: `${prefix}growers` };
  await (flags.semantic ? semanticTour(stage, start) : tour(stage));

  console.log(`\n${flags.semantic ? 6 : 7}. "aftercommit verify" compares every document with the database:`);
  const verified = await start('verify').exited;
  console.log(verified.stdout.trimEnd().replace(/^/gm, '   '));
  if (verified.code !== 0) throw new Error(verified.stderr);
  console.log(`\nStatus page: ${await run.url()}/${flags.stay ? '' : ' (add "-- --stay" to keep it up)'}`);
  if (flags.stay) await stay(variables, `${prefix}plants`);
}

const cleanups: (() => Promise<unknown>)[] = [];
try {
  await demo(cleanups);
} catch (error) {
  console.error(error instanceof Error ? error.message : error);
  process.exitCode = 1;
}
for (const cleanup of cleanups.reverse()) await cleanup();
