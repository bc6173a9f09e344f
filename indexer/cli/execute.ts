import { setMaxListeners } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { reportBug, stackOf } from '../support/bugs.js';
import { Failure, isBug, messageOf, Outage, UsageError } from '../support/errors.js';
import { log, printable } from '../support/log.js';
import { redact } from '../support/secrets.js';
import { within } from '../support/time.js';
import { awaitSettings } from './await-settings.js';
import type { CommandSpec } from './commands.js';
import { loadEnvFile } from './env-file.js';
import { Invocation } from './invocation.js';
import { readSettings } from './settings.js';

/** After a stop signal, the process ends by then whatever it waits for. Unconfirmed work is read again from the slot. */
const FORCED_EXIT_MS = 20_000;

function stopSignal(): AbortSignal {
  const stopping = new AbortController();
  const onSignal = (): void => {
    if (stopping.signal.aborted) process.exit(1);
    log.info('Stopping. A second signal ends it at once.');
    stopping.abort(new Failure('Interrupted.'));
    setTimeout(() => process.exit(1), FORCED_EXIT_MS).unref();
  };
  process.on('SIGTERM', onSignal).on('SIGINT', onSignal);
  return stopping.signal;
}

function report(error: unknown, stop: AbortSignal): number {
  const message = redact(messageOf(stop.aborted && (error as Error).name === 'AbortError' ? stop.reason : error));
  for (const line of message.split('\n')) process.stderr.write(`aftercommit: ${printable(line)}\n`);
  if (isBug(error)) reportBug(error);
  else log.debug({ stack: stackOf(error) }, 'The command failed.');
  return error instanceof UsageError || (error instanceof Outage && error.misconfigured) ? 2 : 1;
}

/** Runs a command, releases what it opened, and gives its exit code. */
export async function execute(command: CommandSpec, args: string[], flags: Invocation['flags']): Promise<number> {
  // Every job and waiter listens to the same few signals.
  setMaxListeners(0);
  // With memory to spare, V8 lets written pages pile up. The benchmark peaks at about 315 MB without this.
  setFlagsFromString('--heap-growing-percent=90');
  const stop = command.graceful ? stopSignal() : new AbortController().signal;
  let invocation: Invocation | undefined;
  try {
    const invoke = async (): Promise<Invocation> => {
      loadEnvFile();
      const made = new Invocation(readSettings(flags), args, flags, stop);
      // The servers' settings are read when they are first used.
      if (flags.patient) await made.runtime().finally(() => made.close());
      return made;
    };
    invocation = await (flags.patient ? awaitSettings(invoke, flags, stop) : invoke());
    invocation.onlyLooks = !!(command.onlyLooks ?? flags.print);
    log.level = invocation.settings.logLevel;
    return await (await command.load()).action(invocation);
  } catch (error) {
    return flags.patient && stop.aborted && !invocation ? 0 : report(error, stop);
  } finally {
    if (invocation) await within(FORCED_EXIT_MS, invocation.close());
  }
}
