/**
 * What the code that builds, compares and embeds documents may ask of the search server. A call that waiting may cure throws a
 * `SearchOutage`, and one that the server will never accept a `Refusal`. None gives a part of an index for the whole.
 */
import type { Dialect } from '../mapping/plan/type-mapping.js';
import type { JsonObject } from '../mapping/read/definition.js';
import type { Stamp } from './admin/side-index.js';
import type { ErrorBody } from './errors.js';
import type { Address, GetOptions, StoredDocument, Writes } from './read/read.js';
import type { StoredSource } from './read/stored-source.js';
import type { Delivery, Write } from './write/bulk.js';
import type { Change } from './write/side-entries.js';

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
  idsByWrite(index: string, size: number, among?: Writes): Promise<{ addresses: Address[]; rest?: Writes }>;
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
