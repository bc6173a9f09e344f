import { whoHasPort } from '../http/installation-mark.js';
import type { Observer } from '../http/observer.js';
import type { EndpointOptions } from '../http/server.js';
import type { Resources } from '../leader/resources.js';
import { ignoredAs } from '../support/bugs.js';
import { log } from '../support/log.js';
import { retryOutages } from '../support/retry.js';
import { childController, pause, sleep } from '../support/time.js';
import { isDown } from './preflight.js';
import type { RunOptions } from './start-run.js';

type Close = () => Promise<void>;

export interface Listening extends EndpointOptions, Pick<RunOptions, 'stop' | 'patient'> {
  /** Then no other process may have it, unless this one is patient. */
  portIsGiven: boolean;
}

const PORT_RETRY_MS = 500;
/** A process that has the port and does not say whose it is may be starting or stopping. */
const ASKINGS = 4;

/** So that callers are not left without an endpoint, or with a stranger's, when the process that has it ends. */
function takePortOnceFree(stop: AbortSignal, serve: () => Promise<Close | undefined>): Close {
  const ending = childController(stop);
  const take = async (): ReturnType<typeof serve> => {
    for (;;) {
      await pause(PORT_RETRY_MS, ending.signal);
      if (ending.signal.aborted) return undefined;
      const close = await serve().catch(ignoredAs('it is tried again'));
      if (close) return close;
    }
  };
  const taking = take();
  return async () => {
    ending.abort();
    const close = await taking;
    await close?.();
  };
}

/** Callers would take a stranger's answers for ours, so only a process of this installation may have the port instead. */
async function listen(observer: Observer, options: Listening): Promise<Close> {
  const { portIsGiven, patient, stop } = options;
  const { cannotListen, serve } = await import('../http/server.js');
  for (let asked = 1; ; asked++) {
    const close = await serve(observer, options);
    if (close) return close;
    if (portIsGiven && !patient) throw cannotListen(options, 'the port is already in use (EADDRINUSE)');
    const holder = await whoHasPort(observer.runtime, options);
    if (holder === 'ours') break;
    if (holder === 'theirs' || asked === ASKINGS)
      throw cannotListen(
        options,
        'the port is already in use by another installation or program, whose answers callers would get',
      );
    await sleep(PORT_RETRY_MS, stop);
  }
  log.warn(
    `Another process of this installation listens on ${options.host}:${options.port}. Going on without an endpoint until it ends.`,
  );
  return takePortOnceFree(stop, () => serve(observer, options));
}

/** Also resolves if the process is stopped meanwhile. `onWaiting` hears of each try that fails. */
export async function openEndpoint(observer: Observer, options: Listening, onWaiting?: () => void): Promise<Close> {
  const attempt = (): Promise<Close> =>
    listen(observer, options).catch((error: unknown) => {
      onWaiting?.();
      throw error;
    });
  return onceReachable(options, observer.runtime, attempt).catch((error: unknown) => {
    if (!options.stop.aborted) throw error;
    return () => Promise.resolve();
  });
}

/** The rest of the time for stopping is for draining. */
const OPEN_WAITS_MS = 10_000;

/** Fires after `stop`, once the open waits have been answered. The application beside us may be stopping too. */
export function stopAfterWaits(observer: Observer, stop: AbortSignal): AbortSignal {
  const stopping = new AbortController();
  const onStop = async (): Promise<void> => {
    observer.campaign?.beginStopping();
    await observer.waits.drained(OPEN_WAITS_MS);
    stopping.abort(stop.reason);
  };
  if (stop.aborted) void onStop();
  else stop.addEventListener('abort', () => void onStop(), { once: true });
  return stopping.signal;
}

/**
 * A service may start before its database does, and waits for that. Only a patient one also waits for a person to
 * correct a credential, a mapping or the set-up.
 */
export function onceReachable<T>(
  { stop, patient }: Pick<RunOptions, 'stop' | 'patient'>,
  { health }: Resources,
  work: () => Promise<T>,
): Promise<T> {
  return retryOutages(health, 'start', stop, work, { mayPass: (error) => patient ?? isDown(error) });
}
