import type { JsonObject } from '../../mapping/read/definition.js';
import { chunks } from '../../support/collections.js';
import type { SearchClient, SearchRequest } from '../transport/client.js';
import { describeError, Refusal, SearchOutage, type ErrorBody } from '../errors.js';
import { UsageError } from '../../support/errors.js';

/** Kept in an index's `_meta`, to tell whose it is. */
export interface Mark {
  installation: string;
  /** Name, server and database: the same after a teardown and a new set-up. */
  source: string;
  index: string;
}

/** By name, each with its filter and routing. */
export type Aliases = Record<string, JsonObject>;

export interface FoundIndex {
  name: string;
  aliases: Aliases;
  mark?: Mark;
  /** A restore from a snapshot gives an index a new id, or in place a new history. */
  identity: string;
}

/** Keeps a request's first line under the servers' 4 kB. */
const NAMES_A_REQUEST = 12;
const FOUND_PARTS = ['aliases', 'mappings._meta', 'settings.index.uuid', 'settings.index.history'];

interface Described {
  aliases?: Aliases;
  mappings?: { _meta?: { aftercommit?: Mark } };
  settings?: { index?: { uuid?: string; history?: { uuid?: string } } };
}

export async function findIndexes(search: SearchClient, ...names: string[]): Promise<FoundIndex[]> {
  const filter = FOUND_PARTS.map((part) => `**.${part}`).join(',');
  const query = { expand_wildcards: 'all', ignore_unavailable: true, filter_path: filter };
  const replies = await Promise.all(
    chunks(names, NAMES_A_REQUEST).map((some) =>
      search.optional<Record<string, Described>>({ method: 'GET', path: [some.join(',')], query }),
    ),
  );
  return replies
    .flatMap((reply) => Object.entries(reply ?? {}))
    .map(([name, { aliases = {}, mappings, settings }]) => ({
      name,
      aliases,
      mark: mappings?._meta?.aftercommit,
      identity: `${settings?.index?.uuid}/${settings?.index?.history?.uuid ?? ''}`,
    }));
}

export async function findIndex(search: SearchClient, physical: string): Promise<FoundIndex | undefined> {
  return (await findIndexes(search, physical)).find(({ name }) => name === physical);
}

export function hasAlias(found: FoundIndex | undefined, alias: string): boolean {
  return found !== undefined && Object.hasOwn(found.aliases, alias);
}

/** A pass waits for this, so a cluster that cannot place the shards must say so soon. */
const CREATE_TIMEOUT = '2s';

/** Elasticsearch ships such templates, as for `logs-*-*`. */
function throwIfDataStreamsOnly(error: unknown, name: string): void {
  const template =
    error instanceof Refusal && /template \[(.*?)\] that creates data streams only/.exec(error.message)?.[1];
  if (!template) return;
  throw new UsageError(
    `The index template "${template}" allows only data streams under names such as ${name}. Give the mapping an "index:" ` +
      'that its pattern does not match. To go on searching under the present name, add that to "aliases".',
  );
}

/** Creates nothing: the server looks at its templates before it looks at this mapping. */
export async function requirePlainIndexes(search: SearchClient, name: string): Promise<void> {
  const body = { mappings: { properties: { probe: { type: 'only-a-probe' } } } };
  await search
    .json({ method: 'PUT', path: [name], body })
    .catch((error: unknown) => throwIfDataStreamsOnly(error, name));
}

/** Tells whether it is new. It may be there after a request whose answer was lost. Its shards may not have started yet. */
export function putIndex(search: SearchClient, physical: string, body: JsonObject): Promise<boolean> {
  return search.json({ method: 'PUT', path: [physical], query: { timeout: CREATE_TIMEOUT }, body }).then(
    () => true,
    (error: unknown) => {
      throwIfDataStreamsOnly(error, physical);
      if (!(error instanceof Refusal && error.type === 'resource_already_exists_exception')) throw error;
      return false;
    },
  );
}

/** For a change of the cluster's state, where a 200 may also say that not every node has it. */
export async function acknowledged(search: SearchClient, request: SearchRequest): Promise<void> {
  const reply = await search.json<{ acknowledged?: boolean; errors?: boolean }>(request);
  if (reply.acknowledged && !reply.errors) return;
  throw new SearchOutage(`The search server did not confirm ${request.method} /${request.path.join('/')}.`);
}

export async function dropIndex(search: SearchClient, physical: string): Promise<void> {
  await search.optional({ method: 'DELETE', path: [physical] });
}

export interface Shards {
  _shards?: { total?: number; failed?: number; successful?: number; failures?: { reason?: ErrorBody }[] };
  timed_out?: boolean;
}

/** A request to all shards answers 200 as long as one of them did. */
export function requireAllShards({ _shards: shards, timed_out: timedOut }: Shards, what: string): void {
  if (!timedOut && !shards?.failed && shards?.successful !== 0) return;
  const reason = timedOut ? 'it timed out' : describeError(shards?.failures?.[0]?.reason ?? {});
  throw new SearchOutage(`Not every shard of ${what}${reason && `: ${reason}`}.`);
}

const REFRESH_TIMEOUT_MS = 120_000;

export async function refresh(search: SearchClient, physical: string): Promise<void> {
  const reply = await search.json<Shards>({
    method: 'POST',
    path: [physical, '_refresh'],
    timeoutMs: REFRESH_TIMEOUT_MS,
  });
  requireAllShards(reply, `${physical} could refresh`);
}

export async function countDocuments(search: SearchClient, physical: string): Promise<number> {
  const reply = await search.json<Shards & { count: number }>({ method: 'GET', path: [physical, '_count'] });
  requireAllShards(reply, `${physical} could be counted`);
  return reply.count;
}
