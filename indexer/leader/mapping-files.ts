import { hash } from 'node:crypto';
import { meaningOf, type Definition } from '../mapping/read/definition.js';
import { readIndexes, readStoredFiles, storeDefinitions, type IndexRecord } from '../state/indexes.js';
import { recordDestinations } from '../state/installation.js';
import { someoneShows } from '../state/presence.js';
import type { Store } from '../state/store.js';
import { log } from '../support/log.js';
import type { Config } from './resources.js';

/** Longer than a process takes to connect again after the database's restart. */
const ABSENCE_MS = 5000;

/** The mapping files of one `run`, and whether they count. During a deploy, several sets live side by side. */
export class MappingFiles {
  readonly digest: string;
  private absentSince?: number;

  constructor(
    readonly definitions: Definition[],
    private readonly config: Config,
  ) {
    const meanings = definitions.map(meaningOf).sort();
    this.digest = hash('sha256', JSON.stringify(meanings)).slice(0, 16);
  }

  /** A newer start has replaced these files, and a `run` with the newer ones lives. */
  async areSuperseded(store: Store): Promise<boolean> {
    const stored = await readStoredFiles(store);
    return !!stored?.digest && stored.superseded.includes(this.digest) && someoneShows(store, stored.digest);
  }

  /** An index whose file is missing is still followed, and still gives its events. */
  haveEvents(stored: IndexRecord[]): boolean {
    const all = [...stored.map(({ definition }) => definition), ...this.definitions];
    return [...new Map(all.map(({ index, events }) => [index, events])).values()].some(Boolean);
  }

  async store(store: Store, how: { atStart: boolean; pinned?: boolean }): Promise<void> {
    const { definitions, config } = this;
    const hasEvents = this.haveEvents(await readIndexes(store));
    await recordDestinations(store, config.indexPrefix, hasEvents && config.redis !== undefined);
    await storeDefinitions(store, definitions, { files: this.digest, ...how });
  }

  /** For the leader: when the last `run` with the stored files is gone, its own count. */
  async replaceIfOrphaned(control: Store): Promise<void> {
    const stored = await readStoredFiles(control);
    if (!stored || stored.pinned || stored.digest === this.digest) return;
    if (stored.digest !== null) {
      const lives = await someoneShows(control, stored.digest);
      this.absentSince = lives ? undefined : (this.absentSince ?? performance.now());
      if (performance.now() - (this.absentSince ?? Infinity) < ABSENCE_MS) return;
    }
    this.absentSince = undefined;
    log.info("No process has the mapping files that were stored, so this one's count from now on.");
    await this.store(control, { atStart: false });
  }
}
