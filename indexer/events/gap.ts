import type { GapEvent } from '../client/types.js';
import type { SerializedEvent } from './broadcast.js';

/** Without Redis no id can be resumed from. A listener that sends one back shows that it has been away. */
export const LIVE_ID = 'live';

export function isGap(json: string): boolean {
  return json.startsWith('{"gap":');
}

export function gapEvent(reason: string, id = LIVE_ID): SerializedEvent {
  return { id, gap: true, json: JSON.stringify({ gap: true, reason, changes: [] } satisfies GapEvent) };
}
