import { gapEvent } from '../events/gap.js';
import type { Outbox } from '../events/outbox.js';
import { quotedTable } from '../postgres/sql.js';
import { generationsOf } from '../load/index-view.js';
import type { Reconciler } from '../reconcile/reconciler.js';
import type { Generation } from '../state/generations.js';
import { unique } from '../support/collections.js';

/** The indexes whose events nobody takes from the log. */
export function silentIndexes(generations: Generation[]): string[] {
  const current = generations.filter(({ phase }) => phase !== 'retired');
  const isSilent = (index: string): boolean => current.every((one) => one.index !== index || one.frozen);
  return unique(current.filter(({ plan, index }) => plan.events && isSilent(index)).map(({ index }) => index));
}

export function silenceOf(index: string): string {
  return `index "${index}" gives no events while it is broken`;
}

/** Each way in which events are being lost, by a key that lasts as long as it does. */
function losses(generations: Generation[]): Map<string, string> {
  const found = new Map(silentIndexes(generations).map((index) => [`index ${index}`, silenceOf(index)]));
  for (const { index, plan, storage, repair, tenants, phase } of generations) {
    for (const { name, state, loaded, drift } of plan.events && phase === 'live' ? (tenants?.all ?? []) : [])
      if (loaded && (state === 'broken' || (state === 'followed' && drift?.unpublished?.length)))
        found.set(
          `tenant ${index} ${name}`,
          `rows of tenant "${name}" of index "${index}" came or changed while it was not followed`,
        );
    const roots = storage[quotedTable(plan.root.table)]?.members ?? {};
    if (plan.events && repair?.unpublished?.some((oid) => roots[oid]))
      found.set(repair.id, `rows of index "${index}" came or changed outside the log`);
  }
  return found;
}

/** A gap goes out when a loss begins, and again when it ends: only then can a listener catch up for good. */
export async function tellOfGaps(reconciler: Reconciler, outbox: Outbox, signal: AbortSignal): Promise<never> {
  let known = new Map<string, string>();
  const tell = (): boolean => {
    const now = losses(reconciler.views.flatMap(generationsOf));
    const turned = [...known, ...now].filter(([key]) => known.has(key) !== now.has(key));
    for (const reason of unique(turned.map(([, why]) => why))) outbox.add(gapEvent(reason));
    known = now;
    return false;
  };
  for (;;) await reconciler.changes.until(tell, signal);
}
