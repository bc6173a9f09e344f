import type { WriteFailure } from '../dispatch/write-failures.js';
import type { Destination } from '../search/server.js';
import type { Generation } from '../state/generations.js';
import { testable } from '../support/time.js';

/** How long an index may fail by itself before it stops holding the slot. Shards recover and blocks lift in less. */
const LONE_FAILURE_MS = testable('LONE_FAILURE_MS', 20_000);
const PROBED_INDEXES = 3;

/** Tells one index's failure from an outage, by whether the server takes writes for another generation. */
export class LoneFailures {
  /** By index, when the others were last seen to fail too. They may merely be the first to recover. */
  private readonly othersFailedAt = new Map<string, number>();

  constructor(
    private readonly search: Destination,
    private readonly followed: () => Generation[],
  ) {}

  /** Without an `id`, the failure is that of the whole index. A bug is no outage, and needs no other to show that. */
  async isLone(
    { index, id }: { index: string; id?: string },
    { since, bug }: Omit<WriteFailure, 'message'>,
  ): Promise<boolean> {
    const start = Math.max(since, this.othersFailedAt.get(index) ?? 0);
    const lasted = performance.now() - start;
    if (bug) return lasted > LONE_FAILURE_MS;
    // The others are tried from half the time on. One look at its end could meet a server that has just come back.
    if (lasted <= LONE_FAILURE_MS / 2) return false;
    const others = this.followed().filter((other) => (id === undefined ? other.index !== index : other.id !== id));
    for (const other of others.slice(0, PROBED_INDEXES))
      if (await this.search.takesWrites(other)) return lasted > LONE_FAILURE_MS;
    this.othersFailedAt.set(index, performance.now());
    return false;
  }
}
