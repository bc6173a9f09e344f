import { setTimeout as sleep } from 'node:timers/promises';
import type { Interceptor } from '../faults/index.js';

export const isBulk = ({ path }: { path: string }): boolean => path.includes('/_bulk');

export function onBulk(interceptor: Interceptor): Interceptor {
  return (request, forward) => (isBulk(request) ? interceptor(request, forward) : forward());
}

export function answer(status: number, type: string): Interceptor {
  return () => ({ status, body: { error: { type, reason: 'injected' }, status } });
}

/** Large enough for any one account. */
const SMALL_REQUEST_BYTES = 4096;

/** What a search server, or something in front of it, does on a bad day. */
export const SEARCH_FAULTS = {
  'is down': () => 'drop',
  'is slow': onBulk((_, forward) => sleep(1200).then(forward)),
  'answers 413': onBulk(({ body }, forward) => (body.length > SMALL_REQUEST_BYTES ? { status: 413 } : forward())),
  'answers 429': onBulk(answer(429, 'es_rejected_execution_exception')),
  'answers 503': answer(503, 'master_not_discovered_exception'),
  'loses replies': onBulk((_, forward) => forward().then(() => 'drop')),
  'applies writes late': onBulk((_, forward) => {
    void sleep(2000).then(forward).catch(Boolean);
    return 'drop';
  }),
} satisfies Record<string, Interceptor>;
