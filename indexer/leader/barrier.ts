import type { Ledger } from '../capture/ledger.js';
import { commitMarker } from '../state/signals.js';
import type { Store } from '../state/store.js';
import { coalesced } from '../support/serial.js';
import { abortable } from '../support/time.js';

/** Waits for the log. Callers who overlap share a marker. */
export class Barrier {
  private readonly marker = coalesced(() => commitMarker(this.control));

  constructor(
    private readonly control: Store,
    private readonly ledger: Ledger,
  ) {}

  /** Resolves when the ledger's position has passed all that was committed before the call. */
  async until(position: (ledger: Ledger) => bigint, signal: AbortSignal): Promise<void> {
    const marker = await abortable(this.marker(), signal);
    await this.ledger.changes.until(() => position(this.ledger) >= marker, signal);
  }
}
