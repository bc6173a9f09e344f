import { sweepIfDue } from '../embed/sweep.js';
import { isServing, type IndexView } from '../load/index-view.js';
import { ignoredAs } from '../support/bugs.js';
import { fieldsOf, log } from '../support/log.js';
import { every } from '../support/time.js';
import type { Resources } from './resources.js';

const LOOK_EVERY_MS = 10 * 60_000;

async function sweep(
  { search, embeddings, ownership }: Resources,
  view: IndexView,
  signal: AbortSignal,
): Promise<void> {
  const { live, building } = view;
  // Only a whole and right index, whose documents can be read back, tells which texts are in use.
  if (!live?.plan.embeds || building || view.record.problem || !isServing(view)) return;
  const { index, physical, plan } = live;
  if ((await search.readStoredSource(physical, plan.pipeline)).altered) return;
  const { cache } = embeddings.of(index, ownership.alias(index));
  const deleted = await sweepIfDue(cache, physical, live.plan.embeds, signal);
  if (deleted > 0) log.info(fieldsOf(live), `Index "${index}": ${deleted} unused vectors left its cache.`);
}

/** Lets each cache of vectors shed what no document uses. */
export function keepSweeping(runtime: Resources, views: () => IndexView[], signal: AbortSignal): Promise<void> {
  return every(LOOK_EVERY_MS, signal, async () => {
    for (const view of views()) await sweep(runtime, view, signal).catch(ignoredAs('the next sweep makes up for it'));
  });
}
