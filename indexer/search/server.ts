// This folder speaks to Elasticsearch and OpenSearch, and says what their replies mean.
import type { Dialect } from '../mapping/plan/type-mapping.js';
import type { Sizes } from '../support/sizes.js';
import { changeAliases } from './admin/aliases.js';
import { countCopies } from './admin/copies.js';
import * as indexes from './admin/indexes.js';
import { keepingTemplates } from './admin/learned-types.js';
import * as lists from './admin/list-index.js';
import { alterIndex, createIndex } from './admin/plan-index.js';
import { missingPrivileges, trySearch } from './admin/trial.js';
import * as settings from './admin/settings.js';
import { createSideIndex, readEntries } from './admin/side-index.js';
import type { SearchConfig } from './config.js';
import type { Destination, Indexes, SideStore, Trials } from './interfaces.js';
import { getDocuments, idsByWrite, scanPages } from './read/read.js';
import { readStoredSource } from './read/stored-source.js';
import { findHits } from './read/try-query.js';
import { SearchClient } from './transport/client.js';
import { BulkWriter, requestSizes, type Delivery, type Write } from './write/bulk.js';
import { takesWrites } from './write/probe.js';
import { writeEntries, writeEntry, type Change } from './write/side-entries.js';

export { additions, removals } from './admin/aliases.js';
export { hasAlias, type Aliases, type FoundIndex, type Mark } from './admin/indexes.js';
export type { Inheritance } from './admin/plan-index.js';
export { listIndexOf } from './admin/list-index.js';
export { LOAD_SETTINGS, SAFE_SETTINGS } from './admin/settings.js';
export type { Stamp } from './admin/side-index.js';
export type { Destination, Indexes, SideStore, Trials } from './interfaces.js';
export type { Address, StoredDocument, Witness } from './read/read.js';
export type { StoredSource } from './read/stored-source.js';
export { fused, meaningQuery, wordsQuery, type Hit } from './read/try-query.js';
export { DEFAULT_ROUTING, type Delivery, type Write } from './write/bulk.js';
export { BulkLines, TYPICAL_ACTION_BYTES, type Span } from './write/bulk-lines.js';
export type { Change } from './write/side-entries.js';

/** Only this folder makes requests. Each call has its contract in `interfaces.ts`. */
export class SearchServer implements Destination, SideStore, Indexes, Trials {
  private readonly client: SearchClient;
  private readonly bulk: BulkWriter;
  private readonly entrySizes: Sizes;

  constructor(config: SearchConfig, closing: AbortSignal, maxRequestBytes = Infinity) {
    this.client = new SearchClient(config, closing);
    this.bulk = new BulkWriter(this.client, maxRequestBytes);
    this.entrySizes = requestSizes(maxRequestBytes);
  }

  get dialect(): Dialect {
    return this.client.isElasticsearch ? 'elasticsearch' : 'opensearch';
  }

  readonly write = (delivery: Delivery, writes: Write[]): Promise<void> => this.bulk.write(delivery, writes);
  readonly takesWrites = this.bound(takesWrites);
  readonly getDocuments = this.bound(getDocuments);
  readonly scanPages = this.bound(scanPages);
  readonly idsByWrite = this.bound(idsByWrite);
  readonly countDocuments = this.bound(indexes.countDocuments);
  readonly refresh = this.bound(indexes.refresh);
  readonly currentMapping = this.bound(settings.currentMapping);
  readonly readStoredSource = this.bound(readStoredSource);
  readonly readLists = this.bound(lists.readLists);
  readonly writeLists = (physical: string, changes: Change[]): Promise<string[]> =>
    lists.writeLists(this.client, this.entrySizes, physical, changes);

  readonly createSideIndex = this.bound(createSideIndex);
  readonly readEntries = this.bound(readEntries);
  readonly writeEntry = this.bound(writeEntry);
  readonly writeEntries = (name: string, changes: Change[]): Promise<string[]> =>
    writeEntries(this.client, this.entrySizes, name, changes);

  readonly findIndexes = this.bound(indexes.findIndexes);
  readonly findIndex = this.bound(indexes.findIndex);
  readonly createIndex = this.bound(createIndex);
  readonly alterIndex = this.bound(alterIndex);
  readonly dropIndex = this.bound(indexes.dropIndex);
  readonly createListIndex = this.bound(lists.createListIndex);
  readonly changeAliases = this.bound(changeAliases);
  readonly keepingTemplates = this.bound(keepingTemplates);
  readonly countCopies = this.bound(countCopies);
  readonly readSettings = this.bound(settings.readSettings);
  readonly putSettings = this.bound(settings.putSettings);
  readonly putAcceptedSettings = this.bound(settings.putAcceptedSettings);

  readonly requirePlainIndexes = this.bound(indexes.requirePlainIndexes);
  readonly missingPrivileges = this.bound(missingPrivileges);
  readonly trySearch = this.bound(trySearch);
  readonly findHits = this.bound(findHits);

  close(): Promise<void> {
    return this.client.close();
  }

  private bound<Args extends unknown[], Result>(call: (client: SearchClient, ...args: Args) => Result) {
    return (...args: Args): Result => call(this.client, ...args);
  }
}
