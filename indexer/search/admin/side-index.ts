/**
 * An index of our own beside the generations, whose entries are stored and never searched. It lies within `ALIAS-*`, so the
 * templates for a user's documents reach it. Each entry is one stored field, which nothing that they say of fields or of
 * `_source` can touch.
 */
import type { JsonObject } from '../../mapping/read/definition.js';
import { UsageError } from '../../support/errors.js';
import { changeAliases, removals } from './aliases.js';
import type { SearchClient } from '../transport/client.js';
import { describeError, Refusal, SearchOutage, type ErrorBody } from '../errors.js';
import { dropIndex, findIndex, putIndex } from './indexes.js';
import { entryInSource } from '../../state/upgrade.js';
import { without } from '../../support/collections.js';

const FIELD = 'aftercommit';

const MAPPINGS = {
  dynamic: false,
  _routing: { required: false },
  properties: { [FIELD]: { type: 'text', index: false, store: true } },
};
const PLAIN_SETTINGS = { 'index.default_pipeline': '_none', 'index.final_pipeline': '_none' };

/** With it, an entry would be stored twice. It stands among the settings so that it can be given up like one. */
const NO_SOURCE = '_source';
const REPLICAS = 'index.auto_expand_replicas';

/** What a server may refuse, in the order in which it is given up if the server does not say which. */
const WISHES: JsonObject = {
  [NO_SOURCE]: { enabled: false },
  // A policy would delete it with age. Only a server with lifecycle management knows the setting.
  'index.lifecycle.name': '',
  [REPLICAS]: '0-1',
  'index.number_of_shards': 1,
  // So that no wildcard search finds it.
  'index.hidden': true,
};

/** Awareness of zones wants a multiple of their number of copies. */
function lessThan(wishes: JsonObject, { message }: Refusal): JsonObject {
  const zones = Number(/awareness attributes \[(\d+)\]/.exec(message)?.[1]);
  if (zones > 2 && wishes[REPLICAS] === WISHES[REPLICAS]) return { ...wishes, [REPLICAS]: `0-${zones - 1}` };
  const [said = ''] = message.replace(/awareness|auto expand/, REPLICAS).split('did you mean');
  const names = Object.keys(wishes);
  const named = names.filter((name) => said.includes(name));
  return without(wishes, named.length > 0 ? named : names.slice(0, 1));
}

export function documentOf(entry: object): JsonObject {
  return { [FIELD]: JSON.stringify(entry) };
}

/** Where the server has an entry, for compare-and-set. */
export interface Stamp {
  if_seq_no: number;
  if_primary_term: number;
}

export interface Got {
  found?: boolean;
  error?: ErrorBody;
  fields?: { [FIELD]?: string[] };
  _source?: JsonObject;
  _seq_no: number;
  _primary_term: number;
}

/** What a get must ask for, to find an entry. */
export const ENTRY_PARTS = { stored_fields: FIELD, _source: true };

export function entryOf({ found, fields, _source = {} }: Partial<Got>): JsonObject | undefined {
  const text = fields?.[FIELD]?.[0];
  if (!found) return undefined;
  return text ? (JSON.parse(text) as JsonObject) : entryInSource(_source);
}

/** With an `error`, nothing is known of the entry. Its index may be missing. */
export async function readEntries(
  search: SearchClient,
  wanted: { name: string; id: string }[],
): Promise<{ entry?: JsonObject; stamp: Stamp; error?: ErrorBody }[]> {
  if (!wanted[0]) return [];
  const body = { docs: wanted.map(({ name, id }) => ({ _index: name, _id: id })) };
  const path = [wanted[0].name, '_mget'];
  const { docs } = await search.json<{ docs: Got[] }>({ method: 'POST', path, query: ENTRY_PARTS, body });
  return docs.map((got) => ({
    entry: entryOf(got),
    error: got.error,
    stamp: { if_seq_no: got._seq_no, if_primary_term: got._primary_term },
  }));
}

async function readBack(search: SearchClient, name: string): Promise<void> {
  const id = 'aftercommit-probe';
  await search.json({ method: 'PUT', path: [name, '_doc', id], body: documentOf({ intact: true }) });
  const [got] = await readEntries(search, [{ name, id }]);
  if (got?.error) throw new SearchOutage(`Cannot read ${name}: ${describeError(got.error)}`);
  if (!got?.entry?.intact) throw new Refusal(400, undefined, 'an entry does not come back as it was written');
  await search.json({ method: 'DELETE', path: [name, '_doc', id] });
}

/** It may be there already. */
export async function createSideIndex(search: SearchClient, name: string): Promise<void> {
  let isNew: boolean | undefined;
  for (let wishes = WISHES; isNew === undefined;) {
    const { [NO_SOURCE]: _source, ...settings } = wishes;
    try {
      isNew = await putIndex(search, name, {
        mappings: { ...MAPPINGS, _source },
        settings: { ...PLAIN_SETTINGS, ...settings },
      });
    } catch (error) {
      if (!(error instanceof Refusal) || Object.keys(wishes).length === 0) throw error;
      wishes = lessThan(wishes, error);
    }
  }
  // A template may have put it behind the alias that users search.
  const found = await findIndex(search, name);
  await changeAliases(search, removals(name, Object.keys(found?.aliases ?? {})));
  if (!isNew) return;
  await readBack(search, name).catch(async (error: unknown) => {
    if (!(error instanceof Refusal)) throw error;
    await dropIndex(search, name);
    throw new UsageError(`An index template makes ${name} unusable: ${error.message}. Narrow its "index_patterns".`);
  });
}
