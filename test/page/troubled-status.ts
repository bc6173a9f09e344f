import type { Status, StatusSample } from '../../indexer/client/index.js';

export const MARKUP = '<img src=x onerror="document.title=1"><b>bold</b>';

/** What the browser's clock is set to. */
export const NOW = Date.UTC(2026, 0, 1, 0, 10);

const minutesAgo = (minutes: number) => new Date(NOW - minutes * 60_000).toISOString();
const index = (name: string) => ({
  name,
  alias: name,
  problem: null,
  refusal: null,
  live: { index: `${name}-1`, reason: 'first load', builtAt: minutesAgo(300) },
  rebuild: null,
  repair: null,
  lastRepair: null,
  audit:
    name === 'products'
      ? { done: 40, total: 200, rounds: 2, differences: 1, latest: { at: minutesAgo(9), ids: ['42'] } }
      : null,
  tables:
    name === 'products'
      ? [{ table: 'brands', changes: 4000, skipped: 3900, built: 0, equal: 0, documents: 20_000 }]
      : [],
  deadLetters: 0,
});

/** Every state at once, which a real installation holds only for moments. */
export const troubledStatus: Status = {
  name: 'aftercommit',
  database: 'shop',
  ready: false,
  causes: [`"orders" is broken: ${MARKUP}`],
  lagBytes: 3 * 2 ** 20,
  lagSeconds: 4.2,
  walHeldBytes: 1.5 * 2 ** 30,
  slot: { name: 'aftercommit_shop', active: true, confirmedLsn: '0/16B3748' },
  transactions: 2990,
  documents: 299_000,
  processes: [
    { role: 'leader', name: 'app-1:41', concurrency: 4 },
    { role: 'standby', name: 'app-2:17', concurrency: 4 },
    { role: 'worker', name: 'worker-7d9f8b6c5-x2x4z:1', concurrency: 8 },
  ],
  indexes: [
    { ...index('orders'), state: 'broken', problem: `table "orders" has no column "${MARKUP}".` },
    {
      ...index('products'),
      state: 'rebuilding',
      rebuild: { reason: 'the mapping changed', startedAt: minutesAgo(2), done: 40_000, total: 100_000 },
    },
    {
      ...index('reviews'),
      state: 'building',
      live: null,
      rebuild: { reason: 'first load', startedAt: minutesAgo(0), done: 0, total: 0 },
    },
    {
      ...index('users'),
      state: 'live',
      refusal: 'The rebuild was not swapped in: 30% were rejected.',
      deadLetters: 12,
    },
  ],
  deadLetters: 12,
  latestDeadLetters: [{ index: 'users', id: `sha256:${'f'.repeat(64)}`, reason: MARKUP, failedAt: minutesAgo(3) }],
};

/** Ten minutes at 500 documents and 5 transactions a second. */
export const steadyHistory: StatusSample[] = Array.from({ length: 300 }, (_, at) => ({
  at: new Date(Date.UTC(2026, 0, 1) + at * 2000).toISOString(),
  lagBytes: 0,
  lagSeconds: at / 100,
  transactions: at * 10,
  documents: at * 1000,
}));
