import { collectDefaultMetrics, Gauge, register } from 'prom-client';
import type { IndexStatus } from '../client/types.js';
import { counters } from '../support/counters.js';
import { SERVERS } from '../support/errors.js';
import type { Observer } from './observer.js';
import { isRed } from '../state/red.js';
import { TENANT_STATES } from '../state/status-text.js';

function gauge(name: string, help: string, ...labelNames: string[]): Gauge {
  return new Gauge({ name: `aftercommit_${name}`, help, labelNames });
}

const gauges = {
  leader: gauge('leader', '1 on the process that reads the log.'),
  ready: gauge('ready', '1 while /readyz answers 200.'),
  waiting: gauge('waiting', '1 while this process waits for a server.', 'server'),
  queueDepth: gauge('queue_depth', 'Jobs that the leader has sent or is about to send.'),
  listeners: gauge('event_listeners', 'Open GET /events connections.'),
  lagBytes: gauge('lag_bytes', "WAL between the slot's confirmed position and the end of the log."),
  lagSeconds: gauge('lag_seconds', 'Age of the oldest commit that is not written.'),
  walHeld: gauge('wal_held_bytes', 'WAL that the database keeps for the slot.'),
  workers: gauge('workers', 'Worker processes.'),
};

const perIndex: [Gauge, (index: IndexStatus) => number][] = [
  [gauge('dead_letters', 'Documents that could not be written.', 'index'), ({ deadLetters }) => deadLetters],
  [gauge('index_broken', '1 while an index is broken.', 'index'), (index) => Number(isRed(index))],
  [gauge('index_rebuilding', '1 while an index is being built.', 'index'), ({ rebuild }) => Number(rebuild !== null)],
  [
    gauge('rebuild_progress_ratio', 'Share of a running build that is done; 1 when none runs.', 'index'),
    ({ rebuild }) => (rebuild ? rebuild.done / Math.max(1, rebuild.total) : 1),
  ],
  [gauge('index_repairing', '1 while an index is being repaired.', 'index'), ({ repair }) => Number(repair !== null)],
  [
    gauge('repair_progress_ratio', 'Share of a running repair that is done; 1 when none runs.', 'index'),
    ({ repair }) => (repair ? repair.done / Math.max(1, repair.total) : 1),
  ],
];

const tenants = gauge('tenants', "An index's tenants in each state.", 'index', 'state');

collectDefaultMetrics({ prefix: 'aftercommit_', eventLoopMonitoringPrecision: 100 });
for (const server of SERVERS) counters.retries.inc({ server }, 0);

export const METRIC_NAMES: string[] = register.getMetricsAsArray().map(({ name }) => name);

export const METRICS_CONTENT_TYPE = register.contentType;

/** While the database is away, its figures stay as they were last read. */
export async function renderMetrics(observer: Observer, listeners: number): Promise<string> {
  const causes = await observer.causes();
  const { latest, runtime } = observer;
  const leader = observer.campaign?.leader;
  gauges.leader.set(Number(leader !== undefined));
  gauges.ready.set(Number(causes.length === 0));
  gauges.queueDepth.set(leader?.queueDepth ?? 0);
  gauges.listeners.set(listeners);
  for (const server of SERVERS) {
    gauges.waiting.set({ server }, Number(runtime.health.isWaitingOn(server)));
  }
  gauges.lagBytes.set(latest?.lagBytes ?? 0);
  gauges.lagSeconds.set(latest?.lagSeconds ?? 0);
  gauges.walHeld.set(latest?.walHeldBytes ?? 0);
  gauges.workers.set(latest?.processes.filter(({ role }) => role === 'worker').length ?? 0);
  for (const [metric, valueOf] of perIndex) {
    metric.reset();
    for (const index of latest?.indexes ?? []) metric.set({ index: index.name }, valueOf(index));
  }
  tenants.reset();
  for (const { name, tenants: counts } of latest?.indexes ?? []) {
    for (const state of counts ? TENANT_STATES : []) tenants.set({ index: name, state }, counts?.[state] ?? 0);
    for (const counter of [
      counters.textsEmbedded,
      counters.embeddingCacheHits,
      counters.auditDocuments,
      counters.auditDifferences,
    ])
      counter.inc({ index: name }, 0);
    for (const result of ['indexed', 'deleted', 'superseded', 'rejected'])
      counters.documents.inc({ index: name, result }, 0);
  }
  return register.metrics();
}
