// The thread that `startIndexer` starts: `run`, with options for flags and messages for signals.
import { setMaxListeners } from 'node:events';
import { MessagePort, parentPort, workerData } from 'node:worker_threads';
import type { IndexerFlags, IndexerSettings, StartReport } from '../client/indexer-options.js';
import { PortSocket } from '../client/port-socket.js';
import { Observer } from '../http/observer.js';
import { serveWithoutPort } from '../http/server.js';
import { reportBug } from '../support/bugs.js';
import { Failure, isBug, messageOf, UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { redact } from '../support/secrets.js';
import { guessOrList } from '../support/suggest.js';
import { openEndpoint } from '../service/endpoint.js';
import { Invocation } from './invocation.js';
import { Service } from '../service/service.js';
import { readSettings, SETTINGS } from './settings.js';
import { showProgress } from './progress-display.js';

const DEFAULT_FLAGS = {
  setup: false,
  fullIdentity: false,
  patient: false,
  eventStream: true,
} satisfies Required<IndexerFlags>;

/** The type fails the build if a setting has no option. */
const SETTING_NAMES: (keyof IndexerSettings)[] = Object.keys(SETTINGS) as (keyof typeof SETTINGS)[];

function flagsOf(options: Record<string, unknown>): Invocation['flags'] {
  const flags: Invocation['flags'] = { ...DEFAULT_FLAGS };
  const known = [...SETTING_NAMES, ...Object.keys(DEFAULT_FLAGS)];
  for (const [name, value] of Object.entries(options)) {
    if (!known.includes(name)) throw new UsageError(`There is no option "${name}".${guessOrList(name, known)}`);
    if (value === undefined) continue;
    const isFlag = name in DEFAULT_FLAGS;
    if (isFlag && typeof value === 'boolean') flags[name] = value;
    else if (!isFlag && (typeof value === 'string' || typeof value === 'number')) flags[name] = String(value);
    else throw new UsageError(`The option "${name}" must be ${isFlag ? 'true or false' : 'a string or a number'}.`);
  }
  return flags;
}

async function run(parent: MessagePort, stop: AbortSignal): Promise<void> {
  const flags = flagsOf(workerData as Record<string, unknown>);
  // The application's AFTERCOMMIT_PORT is for the command.
  const invocation = new Invocation(readSettings({ port: '', ...flags }), [], flags, stop);
  log.level = invocation.settings.logLevel;
  try {
    const service = new Service(invocation.runOptions);
    const runtime = await invocation.runtime();
    const observer = new Observer(runtime);
    const endpoint = serveWithoutPort(observer);
    invocation.defer(endpoint.close);
    parent.on('message', (port) => port instanceof MessagePort && endpoint.accept(new PortSocket(port)));
    const reportStart = (): void => parent.postMessage({ url: observer.url } satisfies StartReport);
    if (flags.port)
      invocation.defer(await openEndpoint(observer, invocation.listening, flags.patient ? reportStart : undefined));
    if (flags.patient) reportStart();
    await service.run(runtime, observer, () => {
      invocation.defer(showProgress(runtime.store));
      reportStart();
    });
  } finally {
    await invocation.close();
  }
}

if (parentPort) {
  // Every job and waiter listens to the same few signals.
  setMaxListeners(0);
  const stopping = new AbortController();
  parentPort.on('message', (message) => message === 'stop' && stopping.abort(new Failure('Stopped.')));
  // The application may never call the indexer again, so the log must tell.
  process.on('uncaughtExceptionMonitor', (error) => reportBug(error));
  try {
    await run(parentPort, stopping.signal);
  } catch (error) {
    if (isBug(error)) reportBug(error);
    parentPort.postMessage({ problem: redact(messageOf(error)) } satisfies StartReport);
  }
  // This ends the thread alone, and with it any connection that has gone silent.
  process.exit();
}
