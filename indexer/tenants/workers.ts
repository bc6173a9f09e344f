import { Pace } from '../load/pace.js';
import type { RebuildParts } from '../load/parts.js';
import { awaitsEpoch } from '../state/generations.js';
import { partOf } from '../state/parts.js';
import type { Drift, Tenant } from '../state/stored.js';
import { ignoredAs } from '../support/bugs.js';
import { isBug, messageOf } from '../support/errors.js';
import { fieldsOf, log } from '../support/log.js';
import { retrier } from '../support/retry.js';
import { childController, sleep } from '../support/time.js';
import type { Recorder } from './recorder.js';
import type { Keeping, Register } from './register.js';
import { purgeTenant, repairTenant } from './work.js';
import { JOB_KEYS } from '../documents/job.js';

/** Most tenants are small, so their time goes into round trips. One may also wait for a lock. */
const TENANTS_AT_ONCE = 6;
const POLL_MS = 200;

/** The work has been overtaken by a later record. */
class Overtaken extends Error {}

/** Loads, repairs and removes the tenants of one generation, a few at a time. */
export class TenantWorkers {
  readonly progress = { done: 0, total: 0, written: 0 };
  private readonly running = new Set<string>();
  /** By tenant, the mark under which its work last failed. */
  private readonly failedAt = new Map<string, string>();
  /** A frozen generation only loses tenants. */
  private readonly writing: AbortController;
  private readonly pace: Pace;

  constructor(
    private readonly parts: RebuildParts,
    private readonly register: Register,
    private readonly recorder: Recorder,
    private readonly keeping: Keeping,
    private readonly signal: AbortSignal,
  ) {
    this.writing = childController(signal);
    this.pace = new Pace(() => this.rate, signal);
  }

  isAtWork(name: string): boolean {
    return this.running.has(name);
  }

  startDue(): void {
    const generation = this.keeping.generation();
    if (generation.frozen) this.writing.abort();
    if (this.signal.aborted || !this.keeping.mayWrite() || generation.swapping || this.running.size >= TENANTS_AT_ONCE)
      return;
    const all = this.register.tenants.all.filter(({ name }) => !this.running.has(name));
    // After a new epoch, no lost write can bring a document back.
    const gone = awaitsEpoch(generation)
      ? []
      : all.filter(({ state, aliases }) => state === 'gone' && (!aliases || generation.phase !== 'live'));
    const drifting = generation.frozen ? [] : all.filter(({ state, drift }) => state === 'followed' && drift);
    const due = [...gone, ...drifting.filter(({ loaded }) => !loaded), ...drifting.filter(({ loaded }) => loaded)];
    for (const tenant of due.slice(0, TENANTS_AT_ONCE - this.running.size)) {
      this.running.add(tenant.name);
      void this.run(tenant)
        .catch(ignoredAs('the next pass starts it again'))
        .then(() => {
          this.running.delete(tenant.name);
          this.startDue();
        });
    }
  }

  private get rate(): number | undefined {
    const { phase, repair } = this.keeping.generation();
    return phase === 'building'
      ? this.keeping.view().record.request?.rate
      : (repair?.inPlace?.rate ?? this.parts.repairRate);
  }

  private async run(tenant: Tenant): Promise<void> {
    const { name, state, drift, found } = tenant;
    const { parts, keeping, register } = this;
    const generation = keeping.generation();
    const signal = state === 'gone' ? this.signal : this.writing.signal;
    const work = (): Promise<void> =>
      state === 'gone' || !drift
        ? purgeTenant(parts, keeping.generation(), name).then(() => register.forget(name))
        : this.repair(name, drift);
    try {
      await retrier(parts.health, `tenant ${name}`, generation, signal)(work);
      this.failedAt.delete(name);
    } catch (error) {
      if (signal.aborted || error instanceof Overtaken) return;
      if (isBug(error)) parts.health.bug(error, fieldsOf(generation));
      log.warn(
        fieldsOf(generation),
        `Index "${generation.index}": the work for tenant "${name}" failed: ${messageOf(error)}`,
      );
      const isAgain = this.failedAt.get(name) === found.mark;
      this.failedAt.set(name, found.mark);
      await keeping
        .reconcile([name])
        .then(this.recorder.record)
        .finally(() => sleep(POLL_MS, signal));
      if (isAgain) await this.recorder.giveUp(tenant, messageOf(error));
    }
  }

  private async repair(name: string, drift: Drift): Promise<void> {
    const { parts, register, keeping } = this;
    const { signal } = this.writing;
    const isCurrent = (tenant?: Tenant): tenant is Tenant => tenant?.state === 'followed' && tenant.drift === drift;
    const [tenant, part] = [register.tenants.get(name), partOf(keeping.generation(), name)];
    if (!isCurrent(tenant) || !part) throw new Overtaken();
    const progress = { checkpoint: tenant.checkpoint, done: 0, total: 0, written: 0 };
    let counted = { ...progress };
    const record = async (): Promise<void> => {
      for (const count of ['done', 'total', 'written'] as const)
        this.progress[count] += progress[count] - counted[count];
      const isFar = progress.done - counted.done >= JOB_KEYS;
      counted = { ...progress };
      // A further drift waits for its end, or a stream of them would let none end.
      if (register.tenants.get(name)?.state !== 'followed') throw new Overtaken();
      if (isFar)
        await register.change([name], (now) =>
          isCurrent(now) ? { ...now, checkpoint: progress.checkpoint ?? null } : now,
        );
      // A new mapping under which too many documents fail goes no further, until they are mended.
      while (drift.inPlace && !drift.inPlace.force && keeping.view().record.problem) await sleep(POLL_MS, signal);
    };
    await repairTenant(parts, part, { drift, isLoad: !tenant.loaded, progress, record, pace: this.pace }, signal);
    // Its alias is to show all of it from the first.
    if (!tenant.loaded && part.phase === 'live') await parts.ownership.search.refresh(part.physical);
    await register.change([name], (now) =>
      isCurrent(now) ? { ...now, drift: null, checkpoint: null, loaded: true, problem: null } : now,
    );
    if (part.phase !== 'live') return;
    const what = tenant.loaded ? `repaired with ${progress.written} writes: ${drift.reason}` : 'loaded';
    log.info(fieldsOf(part), `Index "${part.index}": tenant "${name}" is ${what}.`);
  }
}
