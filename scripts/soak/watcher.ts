import { setTimeout as sleep } from 'node:timers/promises';
import type { SearchApi } from '../product/search-api.js';
import { ACCOUNTS, BALANCE, type Account } from './accounts.js';

const PAUSE_MS = 200;
const IDS = Array.from({ length: ACCOUNTS }, (_, at) => String(at + 1));

interface Got {
  _id: string;
  /** Absent if the shard did not answer. */
  found?: boolean;
  _source?: Account;
}

/** Reads every document again and again, and notes one that shows half a transaction or goes back in time. */
export class Watcher {
  reads = 0;
  readonly violations = new Set<string>();
  /** By id, the lowest revision that may still be seen. */
  private readonly floors = new Map<string, { revision: number; present: boolean }>();
  private rewinding = false;
  private era = 0;
  private stopping = false;
  private readonly watching: Promise<void>;

  constructor(
    private readonly search: SearchApi,
    private readonly alias: string,
  ) {
    this.watching = this.watch();
  }

  /** `work` takes the database back in time, and ends once the index has followed it. */
  async whileRewinding(work: () => Promise<void>): Promise<void> {
    this.rewinding = true;
    await work();
    this.floors.clear();
    this.era++;
    this.rewinding = false;
  }

  async stop(): Promise<void> {
    this.stopping = true;
    await this.watching;
  }

  private async watch(): Promise<void> {
    while (!this.stopping) {
      const { era } = this;
      const { docs } = await this.search
        .request<{ docs: Got[] }>('POST', `/${this.alias}/_mget`, { ids: IDS })
        .catch(() => ({ docs: [] }));
      if (era === this.era) for (const got of docs) if (got.found !== undefined) this.check(got);
      await sleep(PAUSE_MS);
    }
  }

  private check({ _id: id, _source: account }: Got): void {
    this.reads++;
    const floor = this.floors.get(id);
    if (!account) {
      // An account only ever comes back with a new revision.
      if (floor?.present) this.floors.set(id, { revision: floor.revision + 1, present: false });
      return;
    }
    const { revision, entries } = account;
    const sum = entries.reduce((total, { amount }) => total + amount, 0);
    if (sum !== BALANCE || entries.some((entry) => entry.revision !== revision))
      this.violations.add(`Account ${id} shows half a transaction: ${JSON.stringify(account)}`);
    if (floor && revision < floor.revision && !this.rewinding)
      this.violations.add(`Account ${id} went back to revision ${revision}, from ${JSON.stringify(floor)}`);
    this.floors.set(id, { revision, present: true });
  }
}
