import { sameDefinition } from '../mapping/read/definition.js';
import { shapeOf } from '../mapping/plan/shape.js';
import { isDrifting, type Generation } from '../state/generations.js';
import type { IndexRecord } from '../state/indexes.js';

/** An index with its generations. */
export interface IndexView {
  record: IndexRecord;
  live?: Generation;
  building?: Generation;
}

export function viewOf(record: IndexRecord, generations: Generation[]): IndexView {
  const own = generations.filter(({ index }) => index === record.name);
  return {
    record,
    live: own.find(({ phase }) => phase === 'live'),
    building: own.find(({ phase }) => phase === 'building'),
  };
}

export function generationsOf({ live, building }: IndexView): Generation[] {
  return [live, building].filter((generation) => generation !== undefined);
}

export function mappingChanged({ live, record }: IndexView): boolean {
  return live !== undefined && !sameDefinition(live.definition, record.definition);
}

/** Whether a row that fails loses its document. */
export function removesFailed({ definition }: Generation): boolean {
  return definition.onError !== 'keep';
}

export const FIRST_LOAD = 'first load';

/** Why the index needs a new generation of the given shape, if it does. */
export function rebuildReason(view: IndexView, shape: string): string | undefined {
  const { record, live } = view;
  if (!live) return FIRST_LOAD;
  if (mappingChanged(view) && shapeOf(live.plan) !== shape) return 'the mapping changed';
  if (live.plan.tenants && shapeOf(live.plan) !== shape) return 'most tenants have another shape now';
  return live.stale ?? record.request?.reason;
}

/** Whether searches see all they should. A rebuild that `reindex` asked for leaves that true while it runs. */
export function isServing(view: IndexView): boolean {
  const { record, live } = view;
  return (
    live !== undefined &&
    !live.stale &&
    !isDrifting(live) &&
    !live.isDoubted &&
    (record.request !== null || !mappingChanged(view))
  );
}
