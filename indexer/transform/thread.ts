// Runs in a thread of its own, so that an endless loop in a user's code can be ended.
import { Console } from 'node:console';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { parentPort, workerData } from 'node:worker_threads';
import { parseKeepingDigits, type Parsed } from './exact-json.js';
import { kindOf, NoJson, plain } from './plain-values.js';
import { PULSE_MS, tookTooLong, type Batch, type FromThread, type ThreadStart, type Transformed } from './protocol.js';

/** Of one batch, so many calls of an async function wait at once. */
const PENDING_CALLS = 16;

const { path, timeoutMs, pulse } = workerData as ThreadStart;
const post = (message: FromThread): void => parentPort?.postMessage(message);
const beat = (): number => Atomics.add(pulse, 0, 1);

// Stdout is for a command's result.
globalThis.console = new Console(process.stderr);

type Transform = (document: unknown, context: { id: string; index: string }) => unknown;

async function load(): Promise<Transform> {
  const exported = ((await import(pathToFileURL(path).href)) as { default?: { default?: unknown } }).default;
  // The second is CommonJS that was compiled from an ES module.
  const found = [exported, exported?.default].find((one) => typeof one === 'function');
  if (found) return found as Transform;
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

function settled(pending: PromiseLike<unknown>, print: Parsed['print']): Promise<Transformed> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve({ reason: tookTooLong(timeoutMs) }), timeoutMs);
    void Promise.resolve(pending)
      .then((result) => printed(result, print))
      .catch(threw)
      .then(resolve)
      .finally(() => clearTimeout(timer));
  });
}

function apply(transform: Transform, json: string, id: string, index: string): Transformed | Promise<Transformed> {
  beat();
  try {
    const { value, print } = parseKeepingDigits(json);
    const result = transform(value, { id, index }) as Partial<PromiseLike<unknown>> | null | undefined;
    return typeof result?.then === 'function' ? settled(result as PromiseLike<unknown>, print) : printed(result, print);
  } catch (error) {
    return threw(error);
  }
}

async function applyToAll(transform: Transform, { index, ids, documents }: Batch): Promise<Transformed[]> {
  const results = new Array<Transformed>(documents.length);
  const entries = documents.entries();
  const takeTurns = async (): Promise<void> => {
    for (const [at, json] of entries) {
      const result = apply(transform, json, ids[at] ?? '', index);
      results[at] = result instanceof Promise ? await result : result;
    }
  };
  await Promise.all(Array.from({ length: PENDING_CALLS }, takeTurns));
  return results;
}

// Keeps the thread alive under a module that waits for nothing, so that this counts as a hang too.
const idle = setInterval(() => undefined, PULSE_MS);
const transform = await load();
clearInterval(idle);
setInterval(beat, PULSE_MS);
// An error in a timer or in a forgotten promise belongs to no document.
process.on('uncaughtException', (error) => post({ stray: describe(error) }));
parentPort?.on('message', ({ call, batch }: { call: number; batch: Batch }) => {
  void applyToAll(transform, batch).then((results) => post({ call, results }));
});
post({ loaded: true });
