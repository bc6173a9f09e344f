import { randomBytes } from 'node:crypto';
import { messageOf, Outage } from '../../support/errors.js';
import type { SearchClient, SearchRequest } from '../transport/client.js';
import { describeError, Refusal, SearchOutage, type ErrorBody } from '../errors.js';
import { LOAD_SETTINGS, readSettings } from './settings.js';
import { requirePlainIndexes, dropIndex } from './indexes.js';
import { createSideIndex } from './side-index.js';

const BAD_REQUEST = 400;
/** Shorter than a request's own limit, so that the server can say what it waited for. */
const PLACING_TIMEOUT = '20s';

/** Does on an index of its own all that following, rebuilding and verifying do. */
class Trial {
  readonly problems: string[] = [];
  private readonly index: string;
  private readonly writeAlias: string;

  constructor(
    private readonly search: SearchClient,
    private readonly alias: string,
  ) {
    this.index = `${alias}-trial-${randomBytes(4).toString('hex')}`;
    this.writeAlias = `${this.index}-write`;
  }

  async run(): Promise<void> {
    const drop = (): Promise<unknown> => this.search.optional({ method: 'DELETE', path: [this.index] });
    await requirePlainIndexes(this.search, this.index);
    // Asked first, so that no index is made that would have to stay.
    if (!(await this.step('drop an index', drop))) return;
    try {
      if (!(await this.step('create an index', () => this.create()))) return;
      if (!(await this.step('change aliases', () => this.changeAliases()))) return;
      await this.step('change settings', () => this.changeSettings());
      await this.step('change a mapping', () => this.send('PUT', '_mapping', { body: { _meta: { trial: true } } }));
      await this.step('write in bulk', () => this.writeInBulk());
      await this.step('write and get one document', () => this.writeOne().catch(unlessOfContent));
      await this.step('refresh', () => this.send('POST', '_refresh'));
      await this.step('read documents', () => this.read());
      await this.step('scroll', () => this.scroll());
      if (this.problems.length === 0) await this.step('keep a side index', () => this.keepSideIndex());
    } finally {
      await this.step(`drop ${this.index}`, drop);
    }
  }

  private async step(what: string, work: () => Promise<unknown>): Promise<boolean> {
    try {
      await work();
      return true;
    } catch (error) {
      if (!(error instanceof Outage || error instanceof Refusal)) throw error;
      this.problems.push(`Cannot ${what} in "${this.alias}-*": ${messageOf(error)}`);
      return false;
    }
  }

  private send<Reply>(
    method: SearchRequest['method'],
    path: string,
    rest: Partial<SearchRequest> = {},
  ): Promise<Reply> {
    return this.search.json<Reply>({ method, path: [this.index, ...path.split('/').filter(Boolean)], ...rest });
  }

  private async create(): Promise<void> {
    const request = { query: { timeout: PLACING_TIMEOUT }, body: { aliases: { [this.writeAlias]: {} } } };
    const reply = await this.send<{ shards_acknowledged?: boolean }>('PUT', '', request);
    if (reply.shards_acknowledged) return;
    throw new SearchOutage('its shards were not placed on any node. Check disk space and the allocation settings.');
  }

  private async changeAliases(): Promise<void> {
    const { index } = this;
    const found = await this.send<Record<string, { aliases?: object }>>('GET', '_alias');
    // A template may have put it behind an alias that is searched. Removing the real one also tries the right to move it.
    const unwanted = new Set([this.alias, ...Object.keys(found[index]?.aliases ?? {})]);
    unwanted.delete(this.writeAlias);
    const removals = [...unwanted].map((alias) => ({ remove: { index, alias } }));
    const body = { actions: [...removals, { add: { index, alias: `${index}-read` } }] };
    await this.search.json({ method: 'POST', path: ['_aliases'], body });
  }

  private async changeSettings(): Promise<void> {
    await readSettings(this.search, this.index);
    await this.send('PUT', '_settings', { body: LOAD_SETTINGS }).catch(unlessOfContent);
  }

  private async writeInBulk(): Promise<void> {
    const versioned = { version: 1, version_type: 'external_gte' };
    const lines = [{ index: { _id: 'kept', ...versioned } }, {}, { delete: { _id: 'gone', ...versioned } }];
    type Reply = { items?: Record<string, { status: number; error?: ErrorBody }>[] };
    const { items } = await this.search.json<Reply>({
      method: 'POST',
      path: [this.writeAlias, '_bulk'],
      query: { require_alias: true, pipeline: '_none' },
      bulkBody: Buffer.from(lines.map((line) => `${JSON.stringify(line)}\n`).join('')),
    });
    if (!items) throw new SearchOutage('the answer to a bulk request has no items.');
    const failed = items
      .flatMap((item) => Object.values(item))
      .find(({ error, status }) => error && status !== BAD_REQUEST);
    if (failed?.error) throw new SearchOutage(describeError(failed.error), { status: failed.status });
  }

  private async writeOne(): Promise<void> {
    await this.send('PUT', '_doc/one', { query: { op_type: 'create', pipeline: '_none' }, body: {} });
    await this.send('GET', '_doc/one');
  }

  private async read(): Promise<void> {
    await this.send('GET', '_count');
    const { docs } = await this.send<{ docs: { error?: ErrorBody }[] }>('POST', '_mget', {
      body: { docs: [{ _id: 'kept', routing: 'kept' }] },
    });
    if (docs[0]?.error) throw new SearchOutage(describeError(docs[0].error));
  }

  private async keepSideIndex(): Promise<void> {
    const name = `${this.index}-side`;
    await createSideIndex(this.search, name).finally(() => dropIndex(this.search, name));
  }

  private async scroll(): Promise<void> {
    const [path, scroll] = [['_search', 'scroll'], '1m'];
    const first = { query: { scroll }, body: { size: 1, sort: ['_doc'] } };
    const { _scroll_id: id } = await this.send<{ _scroll_id?: string }>('POST', '_search', first);
    await this.search.json({ method: 'POST', path, body: { scroll, scroll_id: id } });
    await this.search.json({ method: 'DELETE', path, body: { scroll_id: id } });
  }
}

/** A template may not take our empty document, and a serverless project refuses settings that a load can go without. */
function unlessOfContent(error: unknown): void {
  const status = error instanceof Refusal || error instanceof SearchOutage ? error.status : undefined;
  if (status !== BAD_REQUEST) throw error;
}

/** What the search server would not let `run`, `reindex` or `verify` do for this alias. It leaves nothing behind. */
export async function trySearch(search: SearchClient, alias: string): Promise<string[]> {
  const trial = new Trial(search, alias);
  await trial.run();
  return trial.problems;
}

const NEEDED = ['manage', 'read', 'write'];

/** The privileges that the credentials lack on an alias and its generations. Only a secured Elasticsearch can tell. */
export async function missingPrivileges(search: SearchClient, alias: string): Promise<string[]> {
  const body = { index: [{ names: [alias, `${alias}-*`], privileges: NEEDED }] };
  try {
    type Reply = { index?: Record<string, Record<string, boolean>> };
    const { index = {} } = await search.json<Reply>({
      method: 'POST',
      path: ['_security', 'user', '_has_privileges'],
      body,
    });
    return NEEDED.filter((privilege) => Object.values(index).some((granted) => !granted[privilege]));
  } catch (error) {
    const answered = error instanceof SearchOutage && error.status !== undefined && error.status !== 401;
    if (error instanceof Refusal || answered) return [];
    throw error;
  }
}
