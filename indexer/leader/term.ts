import { formatLsn } from '../postgres/lsn.js';
import type { Session } from '../postgres/session.js';
import { applySetup, upgradeState } from '../setup/setup.js';
import { readIdentity, restoreId } from '../state/installation.js';
import { announce } from '../state/presence.js';
import { Store } from '../state/store.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { abortable, childController, every } from '../support/time.js';
import { establishContinuity, type Start } from './term-start.js';
import { whyMayNotLead } from './destinations.js';
import { Leader, type LeaderOptions } from './leader.js';
import { openQueue } from './open-queue.js';
import type { Resources } from './resources.js';
import type { WalLimit } from './wal-limit.js';

export interface TermOptions extends Pick<LeaderOptions, 'autoSetup' | 'files' | 'code' | 'silenceMs'> {
  presence: Session;
  walLimit: WalLimit;
  /** The installation's id in the term before. Its Redis keys go by it, so it outlives an emptied state schema. */
  knownId?: string;
  stop: AbortSignal;
  /** The time by which a term that is stopped must have drained. */
  drainBy: () => number;
  onStreaming: (leader: Leader, start: Start) => void;
}

const WAL_CHECK_MS = 1000;

async function prepare(
  runtime: Resources,
  control: Store,
  options: TermOptions,
  signal: AbortSignal,
  onStateReady: () => Promise<void>,
): Promise<Start> {
  const { postgres, name } = runtime.config;
  const { autoSetup, presence, files, knownId } = options;
  if (autoSetup) {
    await applySetup({ postgres, name, plans: [] }, signal, { asLeader: true });
    await announce(presence, name, 'autoSetup');
  } else await upgradeState({ postgres, name }, signal);
  await onStateReady();
  if (knownId) await restoreId(control, knownId);
  const refusal = whyMayNotLead(runtime.config, await readIdentity(control));
  if (refusal) throw new UsageError(refusal);
  await files?.replaceIfOrphaned(control);
  return establishContinuity(runtime, control, signal);
}

/** Leads, with the lock held. Resolves after draining when `stop` fires, and rejects with any other end. */
export async function runTerm(runtime: Resources, options: TermOptions): Promise<void> {
  const { presence, stop } = options;
  const control = new Store(presence, runtime.config.name);
  const ending = childController(presence.lost);
  const preparing = childController(ending.signal, stop);
  let closeQueue = (): Promise<void> => Promise.resolve();
  let leader: Leader | undefined;
  // Beside the term from its first step, as the search server's absence may keep it from getting any further.
  const watchWal = async (): Promise<void> => {
    const check = (): Promise<void> =>
      options.walLimit.check(control, leader ? (leader.oldestWork ?? 'none') : 'unread');
    await check();
    every(WAL_CHECK_MS, ending.signal, check).catch((error: unknown) => ending.abort(error));
  };
  try {
    const start = await abortable(prepare(runtime, control, options, preparing.signal, watchWal), preparing.signal);
    const queue = await openQueue(runtime, start.installation);
    closeQueue = () => queue.close();
    const elected = new Leader(runtime, { ...options, start, control, queue, ending });
    const term = elected.run(() => {
      leader = elected;
      log.info({ position: formatLsn(start.confirmed) }, `Following the database from slot ${start.slot}.`);
      options.onStreaming(leader, start);
    });
    await abortable(term, stop).catch(async (error: unknown) => {
      if (!stop.aborted) throw error;
      await leader?.drain(options.drainBy());
    });
  } finally {
    ending.abort();
    await closeQueue();
  }
}
