// Runs in a thread of its own, so that an endless loop in a user's code can be ended.
import { Console } from 'node:console';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { parentPort, workerData } from 'node:worker_threads';
import { messageOf } from '../support/errors.js';
import { parseKeepingDigits, type Parsed } from './exact-json.js';
import { kindOf, NoJson, plain } from './plain-values.js';
import { loadTimeoutMs, PULSE_MS, tookTooLong } from './protocol.js';
import type { Batch, FromThread, ThreadStart, ToThread, Transformed } from './protocol.js';
import { Results } from './results.js';

/** Of one batch, so many calls of an async function wait at once, unless its results are large. */
const PENDING_CALLS = 16;
/** A batch lets the others in this thread run after so long. */
const TURN_MS = 20;

const { timeoutMs, pulse } = workerData as ThreadStart;
const post = (message: FromThread): void => parentPort?.postMessage(message);
const beat = (): number => Atomics.add(pulse, 0, 1);

// Stdout is for a command's result.
globalThis.console = new Console(process.stderr);

type Transform = (document: unknown, context: { id: string; index: string }) => unknown;

interface Module {
  transform: Transform;
  /** Of its latest results, once there is one. */
  resultBytes?: number;
}

const modules = new Map<string, Module>();

async function load(path: string): Promise<Module> {
  const exported = ((await import(pathToFileURL(path).href)) as { default?: { default?: unknown } }).default;
  // The second is CommonJS that was compiled from an ES module.
  const found = [exported, exported?.default].find((one) => typeof one === 'function');
  if (found) return { transform: found as Transform };
  throw new Error('it exports no function. Write "export default (document) => …", or "module.exports = …"');
}

function describe(error: unknown): string {
  return error instanceof Error ? `${error.name}: ${error.message}` : inspect(error);
}

function threw(error: unknown): Transformed {
  return { reason: error instanceof NoJson ? `it returned ${error.message}` : `it threw ${describe(error)}` };
}

function printed(result: unknown, print: Parsed['print']): Transformed {
  if (result === null) return null;
  const kind = kindOf(result);
  const json = kind === 'Object' ? print(plain(result)) : undefined;
  if (json?.startsWith('{')) return json;
  const what = result === undefined ? 'nothing' : `a value of type ${kind}`;
  return { reason: `it returned ${what}. Return an object, or null for no document` };
}

/** Ticks are counted, as a clock would blame the work for the time that other code held the thread. */
function orLate<T>(work: Promise<T>, limitMs: number): Promise<T | { reason: string }> {
  return new Promise((resolve, reject) => {
    let waitedMs = 0;
    const timer = setInterval(() => {
      if ((waitedMs += PULSE_MS) < limitMs) return;
      clearInterval(timer);
      resolve({ reason: tookTooLong(limitMs) });
    }, PULSE_MS);
    void work.then(resolve, reject).finally(() => clearInterval(timer));
  });
}

function apply(transform: Transform, json: string, id: string, index: string): Transformed | Promise<Transformed> {
  beat();
  try {
    const { value, print } = parseKeepingDigits(json);
    const result = transform(value, { id, index }) as Partial<PromiseLike<unknown>> | null | undefined;
    if (typeof result?.then !== 'function') return printed(result, print);
    const settled = Promise.resolve(result).then((one) => printed(one, print));
    return orLate(settled.catch(threw), timeoutMs);
  } catch (error) {
    return threw(error);
  }
}

async function applyToAll(module: Module, { index, ids, documents, limits }: Batch): Promise<Transformed[]> {
  const results = new Results(documents.length, limits);
  const put = (at: number, result: Transformed): void => {
    module.resultBytes = Math.max(results.put(at, result), (module.resultBytes ?? 0) / 2);
  };
  let pending = 0;
  let onResult = (): void => undefined;
  const nextResult = (): Promise<void> => new Promise((resolve) => (onResult = resolve));
  const isBusy = (): boolean =>
    pending >= PENDING_CALLS || (pending > 0 && pending * (module.resultBytes ?? Infinity) > limits.pageBytes);

  let turnEndsAt = performance.now() + TURN_MS;
  for (const [at, json] of documents.entries()) {
    while (isBusy()) await nextResult();
    if (performance.now() > turnEndsAt) turnEndsAt = await nextTurn().then(() => performance.now() + TURN_MS);
    if (results.isFull) break;
    const result = apply(module.transform, json, ids[at] ?? '', index);
    if (result instanceof Promise) {
      pending++;
      void result.then((settled) => {
        put(at, settled);
        pending--;
        onResult();
      });
    } else put(at, result);
  }
  while (pending > 0) await nextResult();
  return results.all;
}

async function answer({ path, batch }: ToThread): Promise<Transformed[]> {
  const module = modules.get(path) ?? (await orLate(load(path), loadTimeoutMs(timeoutMs)));
  if ('reason' in module) throw new Error(module.reason);
  modules.set(path, module);
  return batch ? applyToAll(module, batch) : [];
}

setInterval(beat, PULSE_MS);
// An error in a timer or in a forgotten promise belongs to no document.
process.on('uncaughtException', (error) => post({ stray: describe(error) }));
parentPort?.on('message', (message: ToThread) => {
  const { call } = message;
  answer(message).then(
    (results) => post({ call, results }),
    (error: unknown) => post({ call, problem: messageOf(error) }),
  );
});
