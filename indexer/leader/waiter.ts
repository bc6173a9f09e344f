import { isServing, type IndexView } from '../load/index-view.js';
import type { Checked, Reconciler } from '../reconcile/reconciler.js';
import { Refusal } from '../search/errors.js';
import type { Destination } from '../search/server.js';
import { countLetters } from '../state/dead-letters.js';
import { driftsOf, isDrifting } from '../state/generations.js';
import { redCauses, tenantCauses } from '../state/red.js';
import type { Store } from '../state/store.js';
import { answerWait, readOpenWaits, type WaitOutcome, type WaitRequest } from '../state/waits.js';
import { ignoredAs } from '../support/bugs.js';
import { Outage } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { coalesced } from '../support/serial.js';
import { abortable, backoffMs, sleep } from '../support/time.js';
import type { Ticks } from '../ticks/ticks.js';
import type { Barrier } from './barrier.js';
import type { Progress } from './progress.js';
import type { UnloggedPartitions } from './unlogged-partitions.js';
import type { TenantTrouble } from '../client/types.js';

export interface WaiterParts {
  control: Store;
  barrier: Barrier;
  reconciler: Reconciler;
  search: Destination;
  progress: Progress;
  health: Health;
  unlogged: UnloggedPartitions;
  ticks: Ticks;
  signal: AbortSignal;
}

export interface WaitOptions extends WaitRequest {
  /** Also wait for rebuilds that `reindex` asked for. */
  untilIdle?: boolean;
}

function isIdle(view: IndexView): boolean {
  const isChanging = view.live && driftsOf(view.live).some(({ inPlace }) => inPlace);
  return isServing(view) && !view.building && !view.record.request && !isChanging;
}

/** Answers waits, for this process and for others. Callers who overlap share passes and refreshes. */
export class Waiter {
  /** By index. */
  private readonly refreshes = new Map<string, () => Promise<void>>();
  private readonly allLetters = coalesced(() => countLetters(this.parts.control));
  private readonly answering = new Set<string>();

  constructor(private readonly parts: WaiterParts) {}

  /** The signal must also fire when the leader ends. */
  async wait(options: WaitOptions, signal: AbortSignal): Promise<WaitOutcome> {
    const { indexes, tenants } = options;
    await abortable(this.parts.unlogged.cover(indexes), signal);
    await this.parts.barrier.until(
      (ledger) => ((indexes ?? tenants) ? ledger.writtenFor(indexes, tenants) : ledger.confirmed),
      signal,
    );
    for (let failures = 0; ; failures++) {
      try {
        return await abortable(this.awaitIndexes(options, signal), signal);
      } catch (error) {
        // An index may be dropped between a pass and its refresh; the next pass tells why.
        if (!(error instanceof Outage || error instanceof Refusal)) throw error;
      }
      await sleep(backoffMs(failures, 1000), signal);
    }
  }

  /** Takes up the waits that standbys and commands have left in the state schema. */
  async answerOthers(): Promise<void> {
    const { control, signal } = this.parts;
    for (const { id, ...request } of await readOpenWaits(control.prepared)) {
      if (this.answering.has(id)) continue;
      this.answering.add(id);
      this.wait(request, signal)
        .then((outcome) => answerWait(control, id, outcome))
        .catch(ignoredAs('it stays open, for the next pass or the next leader'))
        .finally(() => this.answering.delete(id));
    }
  }

  private async awaitIndexes(
    { refresh, indexes, tenants, untilIdle }: WaitOptions,
    signal: AbortSignal,
  ): Promise<WaitOutcome> {
    const { reconciler, progress, control, health, ticks } = this.parts;
    // DDL is not in the log, so only a pass can tell whether it calls for a rebuild.
    await reconciler.passes.make(indexes ?? undefined, tenants ?? undefined);
    const asked = (): Checked[] =>
      [...reconciler.checked.values()].filter(({ record }) => indexes?.includes(record.name) ?? true);
    // One without a file holds up no wait for all, when its provider has gone with the file, say.
    const isExcused = ({ record }: Checked): boolean =>
      !!record.problem || (!indexes && !!record.fileless && health.isWaitingFor(record.name));
    const isCaughtUp = (one: Checked): boolean => {
      if (one.record.awaitsTenants) return true;
      // A swap that waits for a tenant's migration may wait for days.
      const isHeld = !!one.live && !isDrifting(one.live) && reconciler.tenants.holdingSwap(one).length > 0;
      return (isHeld || (untilIdle ? isIdle : isServing)(one)) && reconciler.tenants.areSettled(one, tenants);
    };
    const isDone = (one: Checked): boolean =>
      !(one.awaitsTurn && one.record.problem) && (isExcused(one) || (!one.pending && isCaughtUp(one)));
    await reconciler.changes.until(() => asked().every(isDone), signal);
    const timed = asked().flatMap((one) => (one.live && !isExcused(one) ? one.live : []));
    if (!(await ticks.cover(timed))) throw new Outage('search', 'An index was replaced during a wait.');
    const views = asked();
    const dropped = (indexes ?? []).filter((name) => !views.some(({ record }) => record.name === name));
    const broken = [
      ...redCauses(
        views.map(({ record }) => record),
        indexes,
      ),
      ...views
        .filter((one) => !one.record.problem && (indexes ?? !one.record.fileless))
        .flatMap((one) => this.tenantCauses(one, { tenants, untilIdle })),
      ...dropped.map((name) => `Index "${name}" is no longer followed.`),
    ];
    const [deadLetters] = await Promise.all([
      (indexes ?? tenants) ? countLetters(control, indexes, tenants) : this.allLetters(),
      progress.report(),
      ...(refresh ? views.map((view) => this.refresh(view)) : []),
    ]);
    return { deadLetters, broken };
  }

  private tenantCauses(view: IndexView, { tenants, untilIdle }: Pick<WaitOptions, 'tenants' | 'untilIdle'>): string[] {
    const keepers = this.parts.reconciler.tenants;
    const trouble = keepers.trouble(view, tenants);
    // Until the swap, a stale index is wrong for all. One with an earlier mapping is right for all that fit the new one.
    const counts = ({ name }: TenantTrouble): boolean => !!view.live?.stale || (tenants?.includes(name) ?? true);
    const holding = untilIdle || !isServing(view) ? keepers.holdingSwap(view).filter(counts) : [];
    return tenantCauses(view.record.name, [
      ...trouble,
      ...holding.filter(({ name }) => !trouble.some((one) => one.name === name)),
    ]);
  }

  /** A broken index is refreshed for the sake of its removals, if it can be. */
  private async refresh({ record: { name, problem } }: IndexView): Promise<void> {
    const { reconciler, search } = this.parts;
    const refreshLive =
      this.refreshes.get(name) ??
      coalesced(async () => {
        const { live } = reconciler.view(name);
        if (live) await search.refresh(live.physical);
      });
    this.refreshes.set(name, refreshLive);
    await (problem ? refreshLive().catch(ignoredAs('the answer says that it is broken')) : refreshLive());
  }
}
