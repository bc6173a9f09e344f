import type { Ledger } from '../capture/ledger.js';
import type { UnseenCommits } from '../capture/unseen-commits.js';
import { formatLsn, parseLsn } from '../postgres/lsn.js';
import { recordReport } from '../state/installation.js';
import type { Store } from '../state/store.js';
import { Outage } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { log } from '../support/log.js';
import { coalesced } from '../support/serial.js';
import type { Traffic } from '../state/traffic.js';

/** An idle database still gets a write this often, so that its slot moves where only a commit makes it move. */
const HEARTBEAT_MS = 10_000;
/** A report's own commit record is shorter than this. Having read only that far is no news, or reports would feed on themselves. */
const OWN_COMMIT_BYTES = 128n;

export interface ProgressParts {
  control: Store;
  ledger: Ledger;
  unseen: UnseenCommits;
  health: Health;
  totals: () => { transactions: number; documents: number };
  traffic: Traffic;
  oldestCommit: () => number | undefined;
  slot: { confirm(lsn: bigint): void };
}

/** Records how far the leader has come, and only then tells the slot. */
export class Progress {
  /** The last position that the slot was told. */
  position: bigint;
  private reported = { at: 0, ownEnd: 0n, news: '', transactions: 0, documents: 0 };
  readonly report = coalesced(() => this.write());

  constructor(private readonly parts: ProgressParts) {
    this.position = parts.ledger.confirmed;
  }

  private async write(): Promise<void> {
    const { control, health, totals } = this.parts;
    const position = await this.safePosition();
    const { transactions, documents } = totals();
    const oldestCommit = this.parts.oldestCommit();
    const traffic = this.parts.traffic.publish();
    const news = JSON.stringify([transactions, documents, traffic, oldestCommit, health.causes, health.warnings]);
    const { reported } = this;
    const moved = position > this.position && position > reported.ownEnd;
    if (!moved && news === reported.news && performance.now() - reported.at < HEARTBEAT_MS) return;
    const end = await recordReport(control.prepared, {
      position,
      oldestUnwritten: oldestCommit === undefined ? null : new Date(oldestCommit),
      causes: health.causes,
      warnings: health.warnings,
      traffic,
      transactions: transactions - reported.transactions,
      documents: documents - reported.documents,
    });
    this.reported = { at: performance.now(), ownEnd: parseLsn(end) + OWN_COMMIT_BYTES, news, transactions, documents };
    this.position = position;
    this.parts.slot.confirm(position);
    log.debug({ position: formatLsn(position) }, 'Confirmed the slot.');
  }

  private async safePosition(): Promise<bigint> {
    const { ledger, unseen } = this.parts;
    const { confirmed } = ledger;
    try {
      await unseen.awaitVisible();
      return confirmed;
    } catch (error) {
      // The job that waits for the same commit reports it.
      if (error instanceof Outage) return this.position;
      throw error;
    }
  }
}
