import { queuePrefix } from '../queue/bullmq-protocol.js';
import { startWorkers } from '../queue/bullmq-workers.js';
import type { RedisConfig } from '../queue/redis-config.js';
import { isCopy, readIdentity } from '../state/installation.js';
import { requireState, STATE_VERSION, storedVersion } from '../state/migrations.js';
import { announce, openPresence } from '../state/presence.js';
import { Store } from '../state/store.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { abortable, sleep } from '../support/time.js';
import { CodeOffer } from '../leader/code-offer.js';
import { DRAIN_MS, keepTrying } from '../leader/keep-trying.js';
import type { Runtime } from './runtime.js';

const CHECK_MS = 1000;

/** Takes jobs for as long as its connection lasts and the database is the one whose queue it joined. */
async function takeJobs(runtime: Runtime, redis: RedisConfig, stop: AbortSignal, onStart: () => void): Promise<void> {
  const { config, health } = runtime;
  await using presence = await abortable(openPresence(config.postgres, config.concurrency), stop);
  const store = new Store(presence, config.name);
  await requireState(store);
  if ((await storedVersion(store)) < STATE_VERSION)
    throw new UsageError(
      'The state schema is of an earlier release. Jobs are taken once an "aftercommit run" has upgraded it.',
    );
  const installation = await readIdentity(store);
  // A physical clone would otherwise join the original's queue, and fill its index from the wrong rows.
  if (isCopy(installation, await runtime.ownership.here()))
    throw new UsageError('This database may be a copy. Jobs are taken once an "aftercommit run" leads it.');
  const prefix = queuePrefix(installation);
  const handler = await runtime.jobHandler();
  const workers = startWorkers({ redis, prefix, concurrency: config.concurrency, handler, health });
  try {
    const code = new CodeOffer(store, runtime.transforms);
    await announce(presence, config.name, 'worker');
    log.info('Taking jobs.');
    onStart();
    while (queuePrefix(await readIdentity(store.prepared)) === prefix) {
      await abortable(code.renew(), stop);
      workers.serve(code.tracks);
      health.beat();
      await sleep(CHECK_MS, stop);
    }
  } finally {
    await workers.close(stop.aborted ? DRAIN_MS : 0);
  }
}

/** Resolves, after its running jobs, when `stop` fires. It waits for a set-up that a `run` has yet to do. */
export function work(runtime: Runtime, redis: RedisConfig, stop: AbortSignal, onStart: () => void): Promise<void> {
  return keepTrying({ health: runtime.health, topic: 'worker', stop }, (started) =>
    takeJobs(runtime, redis, stop, () => {
      started();
      onStart();
    }),
  );
}
