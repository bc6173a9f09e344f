import { createServer, type Server } from 'node:http';
import { messageOf, UsageError } from '../support/errors.js';
import { listenOn, urlOf } from '../support/listening.js';
import { log } from '../support/log.js';
import { redact } from '../support/secrets.js';
import { sleep } from '../support/time.js';
import type { Invocation } from './invocation.js';
import { SETTINGS } from './settings.js';

const RETRY_MS = 1000;

/** Answers the probes, without the settings that the real endpoint needs. */
function openStandIn(flags: Invocation['flags'], cause: () => string): Server {
  const setting = (name: 'host' | 'port'): string =>
    String(flags[name] ?? (process.env[SETTINGS[name].variable] || SETTINGS[name].fallback));
  const host = setting('host');
  const port =
    /^\d+$/.test(setting('port')) && Number(setting('port')) < 2 ** 16 ? setting('port') : SETTINGS.port.fallback;
  const server = createServer(({ url }, response) => {
    const alive = url === '/healthz';
    const body = alive
      ? { alive }
      : { ready: false, causes: url === '/readyz' ? [cause()] : [], error: 'Not started yet.' };
    response.writeHead(alive ? 200 : 503, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  });
  server.on('error', (error) => log.warn(`Cannot listen on ${host}:${port}: ${error.message}.`));
  return listenOn(server, host, Number(port)).on('listening', () => log.info(`Listening on ${urlOf(server)}`));
}

/** For `--patient`: repeats `read` until it finds no fault in the settings, as a secret's file may be mounted late. */
export async function awaitSettings<T>(
  read: () => Promise<T>,
  flags: Invocation['flags'],
  stop: AbortSignal,
): Promise<T> {
  let cause = '';
  let standIn: Server | undefined;
  try {
    for (;;) {
      try {
        return await read();
      } catch (error) {
        if (!(error instanceof UsageError)) throw error;
        if (cause !== redact(messageOf(error))) log.error(messageOf(error));
        cause = redact(messageOf(error));
      }
      standIn ??= openStandIn(flags, () => cause);
      await sleep(RETRY_MS, stop);
    }
  } finally {
    standIn?.close().closeAllConnections();
  }
}
