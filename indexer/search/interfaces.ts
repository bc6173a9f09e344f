/**
 * All that the rest of the code may ask of the search server. A call that waiting may cure throws a `SearchOutage`, and one that
 * the server will never accept a `Refusal`. None gives a part of an index for the whole.
 */
import type { Dialect } from '../mapping/plan/type-mapping.js';
import type { JsonObject } from '../mapping/read/definition.js';
import type { Stamp } from './admin/side-index.js';
import type { ErrorBody } from './errors.js';
import type { Address, GetOptions, StoredDocument, Writes } from './read/read.js';
import type { StoredSource } from './read/stored-source.js';
import type { Delivery, Write } from './write/bulk.js';
import type { Change } from './write/side-entries.js';
import type { Plan } from '../mapping/plan/plan.js';
import type { ShardCopies } from './admin/copies.js';
import type { FoundIndex, Mark } from './admin/indexes.js';
import type { Inheritance } from './admin/plan-index.js';
import type { Hit } from './read/try-query.js';

/** Searches see only what was written before a refresh. */
interface Searched {
  refresh(index: string): Promise<void>;
  /** All that match, with as much of their text as `body` asks for. It holds a scroll open. */
  scanPages(index: string, body: object): AsyncGenerator<{ addresses: Address[]; sources: string[] }>;
}

/** The documents of a generation. */
export interface Destination extends Searched {
  /** Known once the server has answered any request. */
  readonly dialect: Dialect;
  /** Versioned, and never repeated behind the caller's back. Each gets an outcome; if it throws, those without one may have been applied. */
  write(delivery: Delivery, writes: Write[]): Promise<void>;
  /** Tries a write that can change nothing. */
  takesWrites(target: Pick<Delivery, 'physical' | 'epoch'>): Promise<boolean>;
  /** In the order of `wanted`. It needs no refresh. */
  getDocuments(index: string, wanted: Address[], options?: GetOptions): Promise<(StoredDocument | undefined)[]>;
  /** One page of ids, which holds nothing open. */
  idsByWrite(
    index: string,
    size: number,
    among?: Writes,
    within?: object,
  ): Promise<{ addresses: Address[]; rest?: Writes }>;
  countDocuments(index: string): Promise<number>;
  /** These two go by the index as it is now, whatever its mapping file says. */
  currentMapping(index: string): Promise<JsonObject | undefined>;
  readStoredSource(index: string, pipeline?: string): Promise<StoredSource>;
  /** Its keys' lists of ids, as in `SideStore`. Their absence is an `IndexFault`. */
  readLists(physical: string, ids: string[]): Promise<{ entry?: JsonObject; stamp: Stamp }[]>;
  writeLists(physical: string, changes: Change[]): Promise<string[]>;
}

/** Entries of our own, by id, in hidden indexes that no template can spoil. A write with a stamp is a compare-and-set. */
export interface SideStore extends Searched {
  /** It may be there already. */
  createSideIndex(name: string): Promise<void>;
  /** It needs no refresh. With an `error`, nothing is known of the entry. */
  readEntries(
    wanted: { name: string; id: string }[],
  ): Promise<{ entry?: JsonObject; stamp: Stamp; error?: ErrorBody }[]>;
  /** Without a stamp, the entry must be new. Tells whether no other writer was first. */
  writeEntry(name: string, change: Omit<Change, 'verb'>): Promise<boolean>;
  /** Gives the ids that another writer was first to change. */
  writeEntries(name: string, changes: Change[]): Promise<string[]>;
}

/** Physical indexes, their aliases and their settings. Each change may be made again, as after an answer that was lost. */
export interface Indexes {
  /** Behind names, aliases and patterns. What is not there is left out. */
  findIndexes(...names: string[]): Promise<FoundIndex[]>;
  /** Not whatever an alias of that name points at. */
  findIndex(physical: string): Promise<FoundIndex | undefined>;
  /** With its first write alias. Its shards may not have started yet. */
  createIndex(physical: string, plan: Plan, mark: Mark, from?: Inheritance): Promise<void>;
  /** The side index for its lists of ids, which is named by `listIndexOf`. */
  createListIndex(physical: string): Promise<void>;
  /** Gives it the mapping of another plan, if the server can take that in place. */
  alterIndex(physical: string, plan: Plan): Promise<void>;
  dropIndex(physical: string): Promise<void>;
  /** All in one step, or none. */
  changeAliases(actions: JsonObject[]): Promise<void>;
  /** Dynamic templates that give a successor the types which this index has learned. */
  keepingTemplates(physical: string, successor: Plan): Promise<JsonObject[]>;
  /** Nothing, if the server does not tell. */
  countCopies(physical: string): Promise<ShardCopies | undefined>;
  /** Settings go by their full dotted names. */
  readSettings(physical: string): Promise<JsonObject>;
  putSettings(physical: string, settings: JsonObject): Promise<void>;
  /** Puts those that the server takes, and gives the names of the others. */
  putAcceptedSettings(physical: string, settings: JsonObject): Promise<string[]>;
}

/** For the checks at a start, and for people. They leave nothing behind. */
export interface Trials {
  /** Refuses a name under which a template allows only data streams. */
  requirePlainIndexes(name: string): Promise<void>;
  /** Those that the credentials lack on an alias and its indexes, as far as the server tells. */
  missingPrivileges(alias: string): Promise<string[]>;
  /** Makes each kind of request on an index of its own, and gives a line for each that fails. */
  trySearch(alias: string): Promise<string[]>;
  findHits(index: string, body: JsonObject): Promise<Hit[]>;
}
