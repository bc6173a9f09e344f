import type { Status, StatusSample } from '../client/types.js';
import type { Campaign } from '../leader/campaign.js';
import { OpenWaits } from './open-waits.js';
import { readSample, readStatus } from '../state/status.js';
import { ignoredAs } from '../support/bugs.js';
import { unique } from '../support/collections.js';
import { isBug, messageOf, Outage } from '../support/errors.js';
import { coalesced } from '../support/serial.js';
import { abortable, every } from '../support/time.js';
import type { Resources } from '../leader/resources.js';

const SAMPLE_MS = 2000;
const SAMPLES = 300;
/** Probes must get an answer also while the database gives none. */
const READ_TIMEOUT_MS = 2000;

function inTime<T>(read: Promise<T>): Promise<T> {
  const signal = AbortSignal.timeout(READ_TIMEOUT_MS);
  return abortable(read, signal).catch((error: unknown) => {
    throw signal.aborted ? new Outage('postgres', 'PostgreSQL does not answer.') : error;
  });
}

/** What the endpoint knows: the shared status from the database, and what only this process can tell. */
export class Observer {
  readonly history: StatusSample[] = [];
  readonly waits = new OpenWaits();
  /** The last status that could be read. */
  latest?: Status;
  /** Set for a `run` once its mappings are stored. */
  campaign?: Campaign;
  /** Where the endpoint listens. */
  url?: string;
  /** A worker has joined its queue. */
  working = false;
  private readonly read = coalesced(() => this.readNow());

  constructor(readonly runtime: Resources) {}

  status(): Promise<Status> {
    return inTime(this.read());
  }

  /** Why this process is not ready. */
  async causes(): Promise<string[]> {
    const own = this.runtime.health.causes;
    const { role = 'starting' } = this.campaign ?? {};
    if (this.working) return own;
    if (role === 'starting') return own.length > 0 ? own : ['Starting.'];
    const shown = await this.status().then(
      ({ causes, processes }) => (processes.some((process) => process.role === 'leader') ? causes : []),
      (error: unknown) => {
        if (isBug(error)) this.runtime.health.bug(error);
        return [messageOf(error)];
      },
    );
    return unique([...own, ...shown]);
  }

  sample(signal: AbortSignal): Promise<void> {
    return every(SAMPLE_MS, signal, async () => {
      if (!this.campaign) return;
      const read = readSample(this.runtime.store.prepared, this.campaign.leader);
      const sample = await inTime(read).catch(ignoredAs('it shows as a gap in the history'));
      if (sample && this.history.push(sample) > SAMPLES) this.history.shift();
    });
  }

  private async readNow(): Promise<Status> {
    const { store, health } = this.runtime;
    const leader = this.campaign?.leader;
    const { causes, warnings } = health;
    this.latest = await readStatus(store, leader && { lagSeconds: leader.lagSeconds, causes, warnings });
    return this.latest;
  }
}
