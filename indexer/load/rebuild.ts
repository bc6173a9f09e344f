// This folder fills a generation and swaps it in, and repairs one that has drifted.
import { CLOSED, SearchOutage } from '../search/errors.js';
import { countLettersOf, NO_LETTERS, type LetterCounts } from '../state/dead-letters.js';
import {
  beginSwap,
  isDrifting,
  isRewound,
  promote,
  recordCheckpoint,
  retire,
  updateGeneration,
  type Generation,
} from '../state/generations.js';
import { recordRefusal, type IndexRecord } from '../state/indexes.js';
import { ignoredAs } from '../support/bugs.js';
import { fieldsOf, log } from '../support/log.js';
import { retrier } from '../support/retry.js';
import { sleep } from '../support/time.js';
import { carrySettings, isAsHealthy, moveAliases } from './handover.js';
import type { IndexView } from './index-view.js';
import type { RebuildParts, Supervisor, KeptTenants } from './parts.js';
import { findPredecessors, type Predecessor } from './predecessors.js';
import { RepairRun } from './repair.js';
import { awaitWriters, newlyPublished } from './open-writers.js';
import { type Scan, scanRoots } from './scan.js';
import { whySwapIsRefused, whyLettersBreak } from './fitness.js';
import { Pace } from './pace.js';
import { awaitTenants, hasAll } from './await-tenants.js';

/** A search that found the old index behind the alias gets this long to finish before that index is dropped. */
const SEARCH_GRACE_MS = 500;
const POLL_MS = 200;
/** The replicas of a small index are copied sooner, and not worth a word. */
const REPLICA_NOTICE_MS = 5000;

/** Takes one generation from its checkpoint to the alias. Every step can be repeated after a crash. */
export class Rebuild {
  constructor(
    private readonly parts: RebuildParts,
    private readonly supervisor: Supervisor,
    private readonly generation: Generation,
    private readonly signal: AbortSignal,
  ) {}

  async run(): Promise<void> {
    const { parts, generation, signal } = this;
    const { following, ownership, pool } = parts;
    const { search } = ownership;
    const retrying = retrier(parts.health, 'rebuild', generation, signal);
    await retrying(async () => {
      await following.decodedAreVisible();
      const { live } = this.view;
      const shown = { health: parts.health, generation, isServed: !!live };
      if (!generation.checkpoint) await awaitWriters(pool, newlyPublished(generation.storage, live), signal, shown);
    });
    const progress = { checkpoint: generation.checkpoint, done: generation.done, total: 0, written: 0 };
    const scan: Scan = {
      progress,
      record: () => recordCheckpoint(parts.control, generation.id, progress),
      job: { patient: true, standby: 'fills' },
      pace: new Pace(() => this.view.record.request?.rate, signal),
      // A refresh writes out the server's buffers on one thread, unless writes come along and help. That delays them,
      // so it is only for an index that has nothing to serve yet.
      nearEnd: () => {
        if (!this.view.live) search.refresh(generation.physical).catch(ignoredAs('another follows'));
      },
    };
    if (!this.tenants) {
      await scanRoots(parts, generation, scan, signal);
      await recordCheckpoint(parts.control, generation.id, { ...progress, total: progress.done });
    }
    await retrying(async () => {
      for (let isSwapped = false; !isSwapped;) {
        if (this.tenants) await awaitTenants(parts, generation, this.tenants, signal);
        if (!(await this.awaitFitness())) return;
        await this.restoreSettings();
        await this.awaitReplicas();
        await following.withEventsHeld(async () => void (isSwapped = await this.swap()));
      }
    });
  }

  private get tenants(): KeptTenants | undefined {
    return this.generation.plan.tenants && this.supervisor.tenantsOf(this.generation);
  }

  /** False if the swap was a command's, and is refused. Any other waits until the rows or the mapping are mended. */
  private async awaitFitness(): Promise<boolean> {
    const { parts, generation, signal } = this;
    for (;;) {
      await parts.following.written(signal);
      await this.catchUp();
      await this.refreshWhole();
      const { view } = this;
      const refusal = await whySwapIsRefused(parts, view, generation);
      if (refusal && view.record.request) return this.refuse(view.record, refusal).then(() => false);
      if (!refusal && !view.building?.refusal) return true;
      await this.exclusively(() => updateGeneration(parts.control, generation.id, { refusal: refusal ?? null }));
      while (this.view.building?.refusal && !this.view.record.request) await sleep(POLL_MS, signal);
    }
  }

  private async letters(): Promise<LetterCounts> {
    return (await countLettersOf(this.parts.control, this.generation.id)).get(this.generation.id) ?? NO_LETTERS;
  }

  /** What drifted during the load is put right before the swap, so that a long load need not start again. Debts are paid too. */
  private async catchUp(): Promise<void> {
    const { parts, supervisor, signal } = this;
    for (;;) {
      await supervisor.reconcile();
      signal.throwIfAborted();
      const { building } = this.view;
      const { debts, unsorted } = await this.letters();
      if (!building || (!isDrifting(building) && debts + unsorted === 0)) return;
      if (!building.repair || building.stale || isRewound(building)) await sleep(POLL_MS, signal);
      else await new RepairRun(parts, supervisor, building, building.repair, signal).run();
    }
  }

  private predecessors(): Promise<Predecessor[]> {
    const { live, record } = this.view;
    return findPredecessors(this.parts, record.name, { live, replace: record.request?.replace });
  }

  private async restoreSettings(): Promise<void> {
    const { generation } = this;
    const { search } = this.parts.ownership;
    const [from] = await this.predecessors();
    await search.putSettings(generation.physical, generation.finalSettings);
    const lost = await carrySettings(search, generation, { from, live: this.view.live });
    if (lost.length === 0) return;
    const advice = 'can be set only on a new index. To keep them, put them under "settings" in the mapping';
    log.warn(fieldsOf(generation), `Index "${generation.index}": ${lost.join(', ')} of ${from?.name} ${advice}.`);
  }

  private async awaitReplicas(): Promise<void> {
    const { ownership, health } = this.parts;
    const { id, index, physical } = this.generation;
    const [old] = await this.predecessors();
    const noticeAt = performance.now() + REPLICA_NOTICE_MS;
    const notice = `Index "${index}": the swap waits until ${physical} has as many copies of its shards as ${old?.name}.`;
    try {
      while (!(await isAsHealthy(ownership.search, physical, old))) {
        if (performance.now() > noticeAt) health.warn(`replicas ${id}`, notice, fieldsOf(this.generation));
        await sleep(POLL_MS, this.signal);
      }
    } finally {
      health.working(`replicas ${id}`);
    }
  }

  /** An index that has lost a shard shows it here if nothing is written to it, and so counts as failing. */
  private async refreshWhole(): Promise<void> {
    const { ownership, dispatcher } = this.parts;
    const { id, physical } = this.generation;
    try {
      await ownership.search.refresh(physical);
      await isAsHealthy(ownership.search, physical, undefined);
      dispatcher.writeFailures.record(id);
    } catch (error) {
      if (error instanceof SearchOutage)
        dispatcher.writeFailures.record(id, { ...error, message: error.message, closed: error.type === CLOSED });
      throw error;
    }
  }

  private get view(): IndexView {
    return this.supervisor.view(this.generation.index);
  }

  /** A pass may find that this generation is no longer wanted, which ends the rebuild. */
  private exclusively(step: (view: IndexView) => Promise<void>): Promise<void> {
    return this.supervisor.exclusively(() => {
      this.signal.throwIfAborted();
      return step(this.view);
    });
  }

  private refuse(record: IndexRecord, refusal: string): Promise<void> {
    const { control } = this.parts;
    return this.exclusively(async () => {
      await retire(control, this.generation);
      await recordRefusal(control, record, refusal);
      // The refusal itself may quote a row.
      log.error(
        fieldsOf(this.generation),
        `Index "${record.name}": too many documents were newly rejected, so the previous index stays. See "aftercommit status".`,
      );
    });
  }

  /**
   * No document may go back in time at the swap. So the old index stops taking writes, and the new one catches up with
   * all that the old one's last jobs may have read: once for searches, and once more for gets. False if a tenant is not ready after all.
   */
  private async swap(): Promise<boolean> {
    const { control, ownership, following } = this.parts;
    const { generation, signal } = this;
    let isReady = hasAll(this.tenants);
    if (this.view.live) {
      await this.exclusively(async ({ live }) => {
        isReady = hasAll(this.tenants);
        if (isReady && live && !live.frozen) await beginSwap(control, live.id);
      });
    }
    if (!isReady) return false;
    await following.written(signal);
    await ownership.search.refresh(generation.physical);
    await following.written(signal);
    await this.exclusively(async ({ record, live, building = generation }) => {
      const predecessors = await this.predecessors();
      // Recorded with the swap, so that no command or probe sees it green for a moment.
      const problem = await whyLettersBreak(this.parts, building, await this.letters());
      const leaving = live?.tenants?.all.flatMap(({ aliases }) => aliases?.names ?? []) ?? [];
      await moveAliases(ownership, building, predecessors, {
        leaving,
        coming: (await this.tenants?.aliasesAtSwap()) ?? {},
      });
      await promote(control, generation, record, problem);
      if (problem) log.error(fieldsOf(generation), `Index "${record.name}" is broken: ${problem}`);
      log.info(fieldsOf(generation), `Index "${record.name}": ${generation.physical} is live.`);
      if (predecessors.length > 0) await sleep(SEARCH_GRACE_MS, signal);
    });
    return true;
  }
}
