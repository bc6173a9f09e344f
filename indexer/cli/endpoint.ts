import { whoHasPort } from '../http/installation-mark.js';
import type { Observer } from '../http/observer.js';
import type { EndpointOptions } from '../http/server.js';
import type { Resources } from '../leader/resources.js';
import { ignoredAs } from '../support/bugs.js';
import { Outage } from '../support/errors.js';
import { log } from '../support/log.js';
import { backoffMs, childController, pause, sleep } from '../support/time.js';
import type { Invocation } from './invocation.js';

const PORT_RETRY_MS = 500;
/** A process that has the port and does not say whose it is may be starting or stopping. */
const ASKINGS = 4;

/** So that callers are not left without an endpoint, or with a stranger's, when the process that has it ends. */
function takePortOnceFree(invocation: Invocation, serve: () => Promise<(() => Promise<void>) | undefined>): void {
  const ending = childController(invocation.stop);
  const take = async (): ReturnType<typeof serve> => {
    for (;;) {
      await pause(PORT_RETRY_MS, ending.signal);
      if (ending.signal.aborted) return undefined;
      const close = await serve().catch(ignoredAs('it is tried again'));
      if (close) return close;
    }
  };
  const taking = take();
  invocation.defer(async () => {
    ending.abort();
    await (
      await taking
    )?.();
  });
}

/** Callers would take a stranger's answers for ours, so only a process of this installation may have the port instead. */
async function listen(invocation: Invocation, observer: Observer, options: EndpointOptions): Promise<void> {
  const { settings, flags, stop } = invocation;
  const { cannotListen, serve } = await import('../http/server.js');
  for (let asked = 1; ; asked++) {
    const close = await serve(observer, options);
    if (close) return invocation.defer(close);
    if (settings.given.has('port') && !flags.patient)
      throw cannotListen(options, 'the port is already in use (EADDRINUSE)');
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
  takePortOnceFree(invocation, () => serve(observer, options));
}

/** Also resolves if the process is stopped meanwhile. `onWaiting` hears of each try that fails. */
export async function openEndpoint(
  invocation: Invocation,
  observer: Observer,
  { probesOnly = false, onWaiting }: { probesOnly?: boolean; onWaiting?: () => void } = {},
): Promise<void> {
  const { host, port, token } = invocation.settings;
  const attempt = (): Promise<void> =>
    listen(invocation, observer, { host, port: Number(port), token, probesOnly }).catch((error: unknown) => {
      onWaiting?.();
      throw error;
    });
  await onceReachable(invocation, observer.runtime, attempt).catch((error: unknown) => {
    if (!invocation.stop.aborted) throw error;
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
export async function onceReachable<T>(
  { stop, flags }: Invocation,
  { health }: Resources,
  work: () => Promise<T>,
): Promise<T> {
  try {
    for (let failures = 0; ; failures++) {
      try {
        stop.throwIfAborted();
        return await work();
      } catch (error) {
        const waits = flags.patient ?? (error instanceof Outage && !error.misconfigured);
        if (stop.aborted || !waits) throw error;
        health.waiting('start', error);
      }
      await sleep(backoffMs(failures), stop);
    }
  } finally {
    health.working('start');
  }
}
