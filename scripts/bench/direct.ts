import http from 'node:http';
import { text } from 'node:stream/consumers';
import type { ScratchDatabase } from '../product/scratch-database.js';
import { Aftercommit } from './aftercommit.js';
import { inParallel, seconds, type Bench } from './bench.js';
import { compare, DOCUMENTS_SQL, WrongIndex } from './shop.js';

const PAGE_DOCUMENTS = 2000;
const IN_FLIGHT = 3;
/** One call a row is too slow to go through every product. */
const LISTENER_SHARE = 0.05;

const agent = new http.Agent({ keepAlive: true });

/** Cheaper than `fetch`, which matters where the client shares two cores with the server. */
export function call(url: string, method: string, body?: Buffer | string): Promise<string> {
  return new Promise((resolve, reject) => {
    const options = { method, agent, headers: { 'content-type': 'application/json' } };
    http
      .request(url, options, (response) => resolve(text(response)))
      .on('error', reject)
      .end(body);
  });
}

/** Writes ready-made documents with no indexer in between. */
export class Direct {
  private constructor(
    private readonly bench: Bench,
    private readonly database: ScratchDatabase,
    private readonly definition: { settings: object; mappings: object },
    private readonly rows: { id: string; json: string }[],
    private readonly bodies: Buffer[],
  ) {}

  static async prepare(bench: Bench, database: ScratchDatabase): Promise<Direct> {
    const mapping = await new Aftercommit(bench, database, { redis: false }).command(
      'preview',
      'products',
      '--mapping',
    );
    const rows = await database.sql<{ id: string; json: string }>(`${DOCUMENTS_SQL} ORDER BY p.id`);
    const lines = rows.map(({ id, json }) => `{"index":{"_id":"${id}"}}\n${JSON.stringify(JSON.parse(json))}\n`);
    const bodies = Array.from({ length: Math.ceil(lines.length / PAGE_DOCUMENTS) }, (_, page) =>
      Buffer.from(lines.slice(page * PAGE_DOCUMENTS, (page + 1) * PAGE_DOCUMENTS).join('')),
    );
    const sample = rows.slice(0, rows.length * LISTENER_SHARE);
    return new Direct(bench, database, JSON.parse(mapping) as Direct['definition'], sample, bodies);
  }

  /** Documents a second straight into `_bulk`, with refresh off. */
  limit({ checked = true } = {}): Promise<number> {
    const { bench, bodies } = this;
    return this.measure(bench.products, { 'index.refresh_interval': -1 }, async (url, index) => {
      await inParallel(bodies.length, IN_FLIGHT, (page) =>
        call(`${url}/_bulk?filter_path=errors`, 'POST', bodies[page]),
      );
      return () => (checked ? compare(this.database, bench.search, index) : Promise.resolve());
    });
  }

  /** Documents a second with one index call for each row, as an entity listener makes them. */
  listener(): Promise<number> {
    const { rows, bench } = this;
    return this.measure(rows.length, {}, async (url, index) => {
      for (const { id, json } of rows) await call(`${url}/_doc/${id}`, 'PUT', json);
      return async () => {
        const documents = await bench.search.documents(index);
        const wrong = rows.find(({ id, json }) => JSON.stringify(documents[id]) !== JSON.stringify(JSON.parse(json)));
        if (wrong) throw new WrongIndex(`The listener's document ${wrong.id} differs`);
      };
    });
  }

  private async measure(
    count: number,
    settings: object,
    write: (url: string, index: string) => Promise<() => Promise<void>>,
  ): Promise<number> {
    const { search } = this.bench;
    const index = `${this.database.name}_direct`;
    await search.request('PUT', `/${index}`, {
      ...this.definition,
      settings: { ...this.definition.settings, ...settings },
    });
    let check = (): Promise<void> => Promise.resolve();
    const took = await seconds(async () => {
      check = await write(`${search.url}/${index}`, index);
      await search.request('POST', `/${index}/_refresh`);
      if ((await search.count(index)) !== count) throw new WrongIndex(`${index} lacks documents`);
    });
    await check();
    await search.dropIndexes(index);
    return count / took;
  }
}
