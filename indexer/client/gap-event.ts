import type { CommitEvent } from './types.js';

/** Stands where events were lost, or may have been. It has no changes, so a loop over them passes it by. */
export interface GapEvent extends Partial<Record<Exclude<keyof CommitEvent, 'changes'>, undefined>> {
  gap: true;
  reason: string;
  changes: [];
}

export type StreamEvent = (CommitEvent & { gap?: undefined }) | GapEvent;
