import type { Generation } from '../state/generations.js';
import { recordRepair } from '../state/repairs.js';
import type { Repair } from '../state/stored.js';
import { ignoredAs } from '../support/bugs.js';
import { fieldsOf, log } from '../support/log.js';
import { retrier } from '../support/retry.js';
import { sleep } from '../support/time.js';
import { removeOrphans } from './leaders-mender.js';
import { awaitWriters } from './open-writers.js';
import { Pace } from './pace.js';
import type { RebuildParts, Supervisor } from './parts.js';
import { scanRoots } from './scan.js';
import { removeStrays } from './strays.js';

/** Deleting more than this one by one takes longer than an empty index does. */
const MOST_EMPTIED_IN_PLACE = 5000;
/** A scroll cannot be resumed, so a large index is read in slices. Each costs the server a pass over all ids. */
const SLICE_DOCUMENTS = 500_000;
const MOST_SLICES = 64;
const POLL_MS = 200;

/**
 * Makes a generation right again by writing only what differs, behind live changes. It confirms no suspect and waits for
 * no lag, as a needless write is harmless and every wait waits for it.
 */
export class RepairRun {
  private readonly repair: Repair;

  constructor(
    private readonly parts: RebuildParts,
    private readonly supervisor: Supervisor,
    private readonly generation: Generation,
    repair: Repair,
    private readonly signal: AbortSignal,
  ) {
    this.repair = { ...repair };
  }

  async run(): Promise<void> {
    const { parts, generation, repair } = this;
    const retrying = retrier(parts.health, 'repair', generation, this.signal);
    const inPlace = await retrying(() => this.repairInPlace());
    if (!inPlace) return this.supervisor.invalidate(generation, repair.reason, { frozen: false });
    await retrying(() =>
      recordRepair(parts.control, generation.id, { ...repair, total: repair.done }, { ended: true }),
    );
    log.info(fieldsOf(generation), `Index "${generation.index}": repaired with ${repair.written} writes.`);
    await this.supervisor.reconcile().catch(ignoredAs('a pass is made each second'));
  }

  /** Goes on from its progress, if it is called again. False if a rebuild must do it. */
  private async repairInPlace(): Promise<boolean> {
    const { parts, generation, repair, signal } = this;
    const { search } = parts.ownership;
    const { physical, plan } = generation;
    const source =
      repair.rows === 'all' && !repair.rewrites ? await search.readStoredSource(physical, plan.pipeline) : undefined;
    if (source?.altered) return false;
    await parts.following.decodedAreVisible();
    await awaitWriters(parts.pool, repair.unpublished ?? [], signal, {
      health: parts.health,
      generation,
      isServed: true,
    });
    // A write that was read before the drift would undo the repair, if it came after the comparison.
    await parts.dispatcher.outlastJobs(generation.id);
    if (plan.tenants) return this.repairTenants();
    // The scan of ids must see all that was written before the drift.
    if (repair.strays) await search.refresh(physical);
    const stored = repair.strays ? await search.countDocuments(physical) : 0;
    if (repair.emptied && stored > MOST_EMPTIED_IN_PLACE) return false;

    if (!repair.slices) {
      const partitions = repair.rows === 'all' ? undefined : repair.rows;
      const job = source ? ({ compare: 'all', standby: 'scouts' } as const) : {};
      const scan = {
        progress: repair,
        record: () => this.record(),
        job,
        pace: new Pace(() => this.rate, signal),
        partitions,
      };
      repair.total = stored;
      if (partitions?.length !== 0) await scanRoots(parts, generation, scan, signal);
      repair.slices = { done: 0, of: Math.min(MOST_SLICES, Math.ceil(stored / SLICE_DOCUMENTS)) };
    }
    if (repair.strays) await this.removeStrays(repair.slices);
    return true;
  }

  private async removeStrays(slices: { done: number; of: number }): Promise<void> {
    const { parts, generation, signal } = this;
    const pace = new Pace(() => this.rate, signal);
    while (slices.done < slices.of) {
      const slice = slices.of > 1 ? { id: slices.done, max: slices.of } : undefined;
      for await (const { done, written } of removeStrays(parts, generation, { pace, slice }, signal))
        await this.record(done, written);
      slices.done++;
      await this.record();
    }
  }

  /** Each tenant is repaired by itself, and one that is broken when it fits again. */
  private async repairTenants(): Promise<true> {
    const { parts, generation, repair, signal } = this;
    const tenants = this.supervisor.tenantsOf(generation);
    let before = { ...tenants.progress };
    if (!repair.slices) {
      const { reason, rows, strays, unawaited, inPlace, rewrites } = repair;
      await tenants.driftAll({
        reason,
        rows: rows === 'all' || rows.length > 0 ? 'all' : [],
        strays,
        unawaited,
        inPlace,
        rewrites,
      });
      repair.total = 2 * (await parts.ownership.search.countDocuments(generation.physical));
      repair.slices = { done: 0, of: 1 };
    }
    for (let isIdle = false; !isIdle;) {
      await sleep(POLL_MS, signal);
      isIdle = tenants.isIdle;
      const now = { ...tenants.progress };
      await this.record(now.done - before.done, now.written - before.written);
      before = now;
    }
    if (repair.strays) await this.record(0, await removeOrphans(parts, generation));
    return true;
  }

  private get rate(): number | undefined {
    return this.repair.inPlace?.rate ?? this.parts.repairRate;
  }

  private async record(done = 0, written = 0): Promise<void> {
    const { repair, generation, signal } = this;
    repair.done += done;
    repair.total = Math.max(repair.total, repair.done);
    repair.written += written;
    await recordRepair(this.parts.control, generation.id, repair);
    // A new mapping under which too many documents fail goes no further, until they are mended.
    while (repair.inPlace && !repair.inPlace.force && this.supervisor.view(generation.index).record.problem)
      await sleep(POLL_MS, signal);
  }
}
