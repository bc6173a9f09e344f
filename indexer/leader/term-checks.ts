import { Pacing } from '../catalog/pacing.js';
import { currentSnapshot } from '../postgres/snapshot.js';
import type { Queryable } from '../postgres/sql.js';
import type { Reconciler } from '../reconcile/reconciler.js';
import { blockedWritesDigest, checkApplicationWrites } from '../setup/blocked-writes.js';
import { readServerFacts } from '../setup/server-facts.js';
import { readIdentity } from '../state/installation.js';
import { readProcesses } from '../state/presence.js';
import type { Store } from '../state/store.js';
import { Outage, UsageError } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { retryOutages } from '../support/retry.js';
import type { CodeOffer } from './code-offer.js';
import { whyMayNotLead } from './destinations.js';
import type { Flow } from './flow.js';
import type { MappingFiles } from './mapping-files.js';
import type { Resources } from './resources.js';
import { requireStreamable, type Start } from './term-start.js';

interface CheckParts {
  control: Store;
  start: Start;
  files?: MappingFiles;
  code: CodeOffer;
  flow: Flow;
  reconciler: Reconciler;
  health: Health;
  signal: AbortSignal;
}

/** What a leader checks each second, besides its indexes. */
export class TermChecks {
  private readonly control: Store;
  private readonly pacing: Pacing;
  /** The digest under which none of the application's writes was blocked. */
  private unblockedAt?: string;

  constructor(
    private readonly runtime: Resources,
    private readonly parts: CheckParts,
  ) {
    this.control = parts.control.prepared;
    this.pacing = new Pacing(runtime.pool);
  }

  /** Ends the term if what it began with no longer holds, and reports how far it has come. */
  async checkTerm(): Promise<void> {
    const { control } = this;
    const { config } = this.runtime;
    const { start, files, code, flow, reconciler, health } = this.parts;
    health.beat();
    flow.recentXid = (await currentSnapshot(control.db)).xmax;
    const facts = await readServerFacts(control.db, config.name);
    requireStreamable(facts);
    if (facts.publication?.oid !== start.publication) throw new Outage('postgres', 'The publication was made anew.');
    // A standby that started later may have moved the events to Redis.
    const refusal = whyMayNotLead(config, await readIdentity(control));
    if (refusal) throw new Outage('postgres', refusal);
    await files?.replaceIfOrphaned(control);
    if (await code.shouldLeaveLead(reconciler.views))
      throw new Outage(
        'transform',
        'This process lacks the code of a transform, and leaves the lead to a standby that has it.',
      );
    await this.countWorkers();
    const heldBack = await flow.unread.look();
    if (heldBack) health.waiting('unread log', new Outage('postgres', heldBack));
    else health.working('unread log');
    await flow.progress.report();
  }

  /** While a write is blocked, its cure is tried each time: that may lack only a lock. */
  watchApplicationWrites(): Promise<void> {
    const { health, signal } = this.parts;
    const check = (db: Queryable): Promise<void> => this.checkApplicationWrites(db);
    return retryOutages(health, 'application writes check', signal, () =>
      this.unblockedAt === undefined ? check(this.runtime.pool) : this.pacing.ifDue(check),
    );
  }

  private async checkApplicationWrites(db: Queryable): Promise<void> {
    const { health, start } = this.parts;
    const { pool, config } = this.runtime;
    const digest = await blockedWritesDigest(db, config.name, start.serverVersion);
    if (digest === this.unblockedAt) return;
    const problems = await checkApplicationWrites(pool, config.name, { cure: true });
    this.unblockedAt = problems.length === 0 ? digest : undefined;
    if (problems.length > 0) health.waiting('application writes', new UsageError(problems.join(' ')));
    else health.working('application writes');
  }

  private async countWorkers(): Promise<void> {
    const { health, flow, code } = this.parts;
    const { config } = this.runtime;
    const processes = config.redis ? await readProcesses(this.control) : [];
    const workers = processes.filter(({ role }) => role === 'worker');
    const capacity = workers.reduce((sum, worker) => sum + worker.concurrency, config.concurrency);
    flow.dispatcher.capacity = Math.max(1, capacity);
    const [unserved] = config.concurrency === 0 ? await code.lackingOnWorkers() : [];
    const none = 'No worker is running, and AFTERCOMMIT_CONCURRENCY is 0. Start "aftercommit worker".';
    const lacking = `No worker has the transform of "${unserved}". Give the workers the same mappings folder.`;
    if (capacity > 0 && !unserved) health.working('workers');
    else health.waiting('workers', new UsageError(capacity > 0 ? lacking : none));
  }
}
