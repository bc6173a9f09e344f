import { isRewound, type Generation } from '../state/generations.js';
import { ignoredAs } from '../support/bugs.js';
import { isBug, messageOf } from '../support/errors.js';
import { fieldsOf, log } from '../support/log.js';
import { retrier } from '../support/retry.js';
import { childController } from '../support/time.js';
import type { RebuildParts, Supervisor } from '../load/parts.js';
import { Rebuild } from '../load/rebuild.js';
import { RepairRun } from '../load/repair.js';
import { compareSample } from '../load/sample.js';
import { takeOut } from '../support/collections.js';

interface Task {
  key: string;
  kind: 'rebuild' | 'repair' | 'sweep' | 'sample';
  generation: Generation;
  run(signal: AbortSignal): Promise<void>;
}

/** Keeps a task running for each generation that needs one: its rebuild, its repair, a frozen one's sweeps, or a sample. */
export class BackgroundWork {
  private readonly running = new Map<string, AbortController>();
  /** The generations with a transform that other code may have written to: all that the term began with. */
  private unsampled?: Set<string>;

  constructor(
    private readonly parts: RebuildParts,
    private readonly supervisorOf: (index: string) => Supervisor,
  ) {}

  isSampling({ id }: Generation): boolean {
    return this.unsampled?.has(id) === true;
  }

  match(followed: Generation[]): void {
    this.unsampled ??= new Set(followed.filter(({ plan }) => plan.transform).map(({ id }) => id));
    const tasks = followed.flatMap((generation) => this.taskOf(generation) ?? []);
    for (const ended of takeOut(this.running, (key) => !tasks.some((task) => task.key === key))) ended.abort();
    for (const task of tasks.filter(({ key }) => !this.running.has(key))) {
      const controller = childController(this.parts.signal);
      this.running.set(task.key, controller);
      this.run(task, controller.signal).catch(ignoredAs('it ends this term, and the next resumes the work'));
    }
  }

  private taskOf(generation: Generation): Task | undefined {
    const { parts } = this;
    const supervisor = this.supervisorOf(generation.index);
    const { id, phase, repair, stale } = generation;
    if (phase === 'building')
      return {
        key: id,
        kind: 'rebuild',
        generation,
        run: (signal) => new Rebuild(parts, supervisor, generation, signal).run(),
      };
    // Their keeper sweeps the tenants.
    if (generation.frozen && generation.tenants) return undefined;
    if (generation.frozen)
      return {
        key: `sweep ${id}`,
        kind: 'sweep',
        generation,
        run: (signal) => parts.following.removals.keepSweeping(() => [generation], signal),
      };
    if (stale || isRewound(generation)) return undefined;
    if (!repair) {
      const run: Task['run'] = (signal) => this.sample(generation, signal);
      return this.isSampling(generation) ? { key: `sample ${id}`, kind: 'sample', generation, run } : undefined;
    }
    const run: Task['run'] = (signal) => new RepairRun(parts, supervisor, generation, repair, signal).run();
    return { key: repair.id, kind: 'repair', generation, run };
  }

  private async sample(generation: Generation, signal: AbortSignal): Promise<void> {
    const { parts } = this;
    const supervisor = this.supervisorOf(generation.index);
    await retrier(parts.health, 'sample', generation, signal)(() => compareSample(parts, generation, signal));
    // A pass that has read the generation before its drift must not find it sampled.
    await supervisor.reconcile();
    this.unsampled?.delete(generation.id);
    await supervisor.reconcile();
  }

  private async run(task: Task, signal: AbortSignal): Promise<void> {
    const { kind, generation } = task;
    try {
      await task.run(signal);
    } catch (error) {
      if (signal.aborted) return;
      if (isBug(error)) this.parts.health.bug(error, fieldsOf(generation));
      log.warn(fieldsOf(generation), `Index "${generation.index}": the ${kind} failed: ${messageOf(error)}`);
      // A live index that cannot be repaired may still take changes until its successor is built.
      await this.supervisorOf(generation.index).invalidate(generation, messageOf(error), {
        frozen: kind === 'rebuild',
      });
    }
  }
}
