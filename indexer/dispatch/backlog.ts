import type { Hold } from '../capture/ledger.js';
import { JOB_KEYS, type Job } from '../documents/job.js';
import type { Batch } from './batch.js';

/** The keys of all batches that are filling. Past this, the oldest counts as full. */
const MOST_FILLING_KEYS = 5 * JOB_KEYS;

export interface Waiting {
  hold: Hold;
  take: () => Job;
}

/** What waits in a lane: full batches in the order of the log, and for each tenant one that is filling. */
export class Backlog {
  readonly full: Waiting[] = [];
  private readonly filling = new Map<string | undefined, Batch>();
  /** Those that the open transaction has added to. */
  private readonly open = new Set<Batch>();
  private fillingKeys = 0;

  get jobs(): number {
    return this.full.length + this.filling.size;
  }

  /** Has `add` put a key into the tenant's batch. Gives a batch that is to fill no further. */
  fill(tenant: string | undefined, newBatch: () => Batch, add: (batch: Batch) => void): Batch | undefined {
    const batch = this.filling.get(tenant) ?? newBatch();
    const before = batch.size;
    this.filling.set(tenant, batch);
    this.open.add(batch);
    add(batch);
    this.fillingKeys += batch.size - before;
    if (batch.size >= JOB_KEYS) return this.remove(batch);
    return this.fillingKeys > MOST_FILLING_KEYS ? this.remove(this.filling.values().next().value ?? batch) : undefined;
  }

  /** The open transaction has ended, or may go out as far as it has come. */
  commit(): void {
    if (this.open.size > 0) this.open.clear();
  }

  takeFull(mayGo: (tenant?: string) => boolean): Waiting | undefined {
    const at = this.full.findIndex(({ hold }) => mayGo(hold.tenant));
    return at < 0 ? undefined : this.full.splice(at, 1)[0];
  }

  takeFilling(mayGo: (tenant?: string) => boolean): Batch | undefined {
    for (const [tenant, batch] of this.filling) if (!this.open.has(batch) && mayGo(tenant)) return this.remove(batch);
    return undefined;
  }

  private remove(batch: Batch): Batch {
    this.filling.delete(batch.hold.tenant);
    this.open.delete(batch);
    this.fillingKeys -= batch.size;
    return batch;
  }
}
