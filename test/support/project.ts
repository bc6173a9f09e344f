import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { expect, inject, onTestFinished } from 'vitest';
import { CliProcess } from '../../scripts/product/cli-process.js';
import { ScratchDatabase } from '../../scripts/product/scratch-database.js';
import { SearchApi } from '../../scripts/product/search-api.js';

export { until } from '../../scripts/product/cli-process.js';

/** Variables that shorten a time limit of the product. Each leaves a loaded machine time to see what comes before it. */
export const SHORT_BACKOFF = { AFTERCOMMIT_TEST_LONGEST_BACKOFF_MS: '500' };
export const SHORT_LONE_FAILURE = { AFTERCOMMIT_TEST_LONE_FAILURE_MS: '6000' };

/** A user's project: a database, a folder of mappings, an index prefix, and the built command. */
export class Project {
  folder = mkdtempSync(join(tmpdir(), 'aftercommit-test-'));
  processes = [];
  clients = [];

  constructor(database, searchUrl, env) {
    this.database = database;
    this.search = new SearchApi(searchUrl);
    this.prefix = `${database.name}_`;
    this.env = {
      DATABASE_URL: database.url,
      ELASTICSEARCH_URL: searchUrl,
      AFTERCOMMIT_INDEX_PREFIX: this.prefix,
      ...env,
    };
  }

  /** Several statements run as one transaction, and give the rows of the last. */
  sql(text, values) {
    return this.database.sql(text, values);
  }

  /** A connection of its own, for a transaction that stays open. */
  async connect() {
    const client = new pg.Client(this.database.url).on('error', () => undefined);
    await client.connect();
    this.clients.push(client);
    return client;
  }

  write(path, content) {
    mkdirSync(dirname(join(this.folder, path)), { recursive: true });
    writeFileSync(join(this.folder, path), content);
  }

  map(index, yaml) {
    this.write(`mappings/${index}.yaml`, yaml);
  }

  /** `args` is a list, or a string of words. */
  spawn(args, env) {
    const process = new CliProcess(Array.isArray(args) ? args : args.split(' '), { ...this.env, ...env }, this.folder);
    this.processes.push(process);
    return process;
  }

  /** Runs a command to its end: `{ code, stdout, stderr }`. */
  cli(args, env) {
    return this.spawn(args, env).exited;
  }

  /** Runs a command that must exit 0. */
  async ok(args, env) {
    const exit = await this.cli(args, env);
    expect(exit.code, exit.stdout + exit.stderr).toBe(0);
    return exit;
  }

  /** Starts a long-running command and waits until it is ready. */
  start(args = 'run --setup', env) {
    return this.spawn(args, env).ready();
  }

  alias(index) {
    return this.prefix + index;
  }

  /** What a search finds now, by id. It does not refresh: that is the product's job. */
  documents(index) {
    return this.search.documents(this.alias(index));
  }

  get(index, id) {
    return this.search.get(this.alias(index), id);
  }

  /** The physical indexes under this project's prefix. */
  indexes() {
    return this.search.indexes(this.prefix);
  }

  /** Compares the whole index with an oracle query that gives the columns `id` and `doc`. */
  async expectIndex(index, oracle) {
    const rows = await this.sql(oracle);
    expect(await this.documents(index)).toEqual(Object.fromEntries(rows.map(({ id, doc }) => [id, doc])));
  }

  async close({ serversStay = true } = {}) {
    await Promise.all(this.processes.map((process) => process.stop('SIGKILL')));
    await Promise.all(this.clients.map((client) => client.end()));
    rmSync(this.folder, { recursive: true, force: true });
    if (serversStay) await Promise.all([this.database.drop(), this.search.dropIndexes(this.prefix)]);
    else {
      void this.database.pool.end();
      if (Object.values(inject('servers')).includes(this.search.url)) await this.search.dropIndexes(this.prefix);
    }
  }
}

/** For `beforeAll`; the caller closes it. `postgres` and `search` are URLs that replace the shared servers. */
export async function openProject({
  schema,
  mappings = {},
  engine = 'elasticsearch',
  redis = false,
  env,
  postgres,
  search,
  encoding,
} = {}) {
  const servers = inject('servers');
  const database = await ScratchDatabase.create(postgres ?? servers.postgres, 'test', undefined, encoding);
  const project = new Project(database, search ?? servers[engine], {
    ...servers.searchLogin,
    ...(!search && servers.searchNodes && { ELASTICSEARCH_URL: servers.searchNodes }),
    ...(redis && { REDIS_URL: servers.redis }),
    ...env,
  });
  if (schema) await project.sql(schema);
  for (const [index, yaml] of Object.entries(mappings)) project.map(index, yaml);
  return project;
}

/** For one test, at whose end it is closed. With `serversStay: false`, nothing is cleaned up on its own servers. */
export async function createProject(options = {}) {
  const project = await openProject(options);
  onTestFinished(({ task }) => {
    if (task.result?.state === 'fail') for (const { stderr } of project.processes) console.error(stderr.slice(-4000));
    return project.close(options);
  });
  return project;
}
