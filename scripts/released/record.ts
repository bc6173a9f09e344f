// Run it for a new release, never to make a test pass: TEST_CLI=RELEASE/dist/cli/main.js npx tsx scripts/released/record.ts
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { CLI, CliProcess } from '../product/cli-process.js';
import { StandInProvider } from '../product/provider.js';
import { ScratchDatabase } from '../product/scratch-database.js';
import { SearchApi } from '../product/search-api.js';
import { ensureServers } from '../servers/index.js';
import { fixturePath, type Scene } from './scene.js';
import { recordStored } from './stored.js';
import { readSurface } from './surface.js';

if (!process.env.TEST_CLI) throw new Error("Set TEST_CLI to the dist/cli/main.js of the release's own build.");

const { urls, stop } = await ensureServers(['postgres', 'elasticsearch', 'redis']);
const provider = await StandInProvider.start();

async function inNewScene<T>(work: (scene: Scene) => Promise<T>): Promise<T> {
  const database = await ScratchDatabase.create(urls.postgres, 'released');
  const search = new SearchApi(urls.elasticsearch);
  const folder = mkdtempSync(join(tmpdir(), 'aftercommit-released-'));
  const prefix = `${database.name}_`;
  const env = {
    DATABASE_URL: database.url,
    ELASTICSEARCH_URL: search.url,
    REDIS_URL: urls.redis,
    AFTERCOMMIT_INDEX_PREFIX: prefix,
    ...provider.env,
  };
  const spawn: Scene['spawn'] = (args, variables) => new CliProcess(args.split(' '), { ...env, ...variables }, folder);
  try {
    return await work({ database, search, folder, prefix, spawn });
  } finally {
    await Promise.all([database.drop(), search.dropIndexes(prefix)]);
    rmSync(folder, { recursive: true });
  }
}

const redis = new Redis(urls.redis);
try {
  const stored = await inNewScene((scene) => recordStored(scene, redis));
  writeFileSync(fixturePath('stored.json'), `${JSON.stringify(stored)}\n`);
  const surface = await inNewScene((scene) => readSurface(scene, join(CLI, '..', '..', '..')));
  writeFileSync(fixturePath('surface.txt'), `${surface.join('\n')}\n`);
} finally {
  redis.disconnect();
  provider.close();
  await stop();
}
