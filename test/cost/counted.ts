import { inject } from 'vitest';
import { startSearchProxy } from '../../scripts/faults/index.js';
import { createProject, until } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';

/** A project whose writes are counted on the wire, apart from the product's own metrics. */
export async function counted({ env, ...options }) {
  const proxy = await untilTestEnds(startSearchProxy(inject('servers')[options.engine ?? 'elasticsearch']));
  const project = await createProject({ ...options, env: { ELASTICSEARCH_URL: proxy.url, ...env } });

  /** The actions that reach `_bulk` from the start of `work` until a wait of the latest `run` ends. */
  async function writesOf(work) {
    const from = proxy.requests.length;
    await work();
    await project.processes.findLast(({ alive, child }) => alive && child.spawnargs.includes('run')).wait();
    const bodies = proxy.requests
      .slice(from)
      .flatMap(({ path, body }) => (path.includes('/_bulk') && !path.includes('-trial-') ? [String(body)] : []));
    const count = (verb) => bodies.join('').match(new RegExp(`^\\{"${verb}":\\{"_id"`, 'gm'))?.length ?? 0;
    return { indexed: count('index'), deleted: count('delete') };
  }
  return { project, proxy, writesOf };
}

/** A `run` that has read its rows into memory. */
export async function startRemembering(project, args = 'run') {
  const run = await project.start(args, { AFTERCOMMIT_LOG_LEVEL: 'debug' });
  await until('the rows to be read', () => run.stderr.includes('Read rows into memory.'));
  return run;
}

export const NO_WRITES = { indexed: 0, deleted: 0 };

export const SHOP = {
  schema: `
    CREATE TABLE brands (id int PRIMARY KEY, name text, story text, seen_at timestamptz);
    ALTER TABLE brands ALTER story SET STORAGE EXTERNAL;
    CREATE TABLE products (id int PRIMARY KEY, title text, stock int, brand_id int REFERENCES brands);
    CREATE INDEX ON products (brand_id);
    INSERT INTO brands SELECT n, 'brand ' || n, repeat('long ', 500) FROM generate_series(1, 50) n;
    INSERT INTO products SELECT n, 'product ' || n, 0, 1 + n % 50 FROM generate_series(1, 1000) n;`,
  mappings: { products: 'table: products\nfields:\n  title:\n  brand: { table: brands, fields: [name, story] }\n' },
};

export const ORACLE = `
  SELECT p.id, json_build_object('title', title, 'brand', json_build_object('name', name, 'story', story)) AS doc
  FROM products p JOIN brands b ON b.id = brand_id`;
