import { Worker } from 'node:worker_threads';
import { Failure, messageOf } from '../support/errors.js';
import { log } from '../support/log.js';
import { loadTimeoutMs, PULSE_MS, tookTooLong } from './protocol.js';
import type { Batch, FromThread, ThreadStart, ToThread, Transformed } from './protocol.js';

/** By default, each thread would fill 48 MB with garbage. */
const YOUNG_OBJECTS_MB = 12;

/** The thread has ended, and it is not known which document ended it. */
export class ThreadEnded extends Failure {}

interface Call {
  isLoad: boolean;
  resolve: (results: Transformed[]) => void;
  reject: (error: Failure) => void;
}

/** One thread with its modules. A hang, a crash or an exit fails all its open calls, and ends it for good. */
export class TransformThread {
  ended?: ThreadEnded;
  private readonly worker: Worker;
  private readonly calls = new Map<number, Call>();
  private readonly paths = new Set<string>();
  private readonly watch: NodeJS.Timeout;
  private lastCall = 0;

  constructor(timeoutMs: number) {
    const pulse = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));
    const workerData: ThreadStart = { timeoutMs, pulse };
    const resourceLimits = { maxYoungGenerationSizeMb: YOUNG_OBJECTS_MB };
    this.worker = new Worker(new URL('./thread.js', import.meta.url), { workerData, resourceLimits, execArgv: [] })
      .on('message', (message: FromThread) => this.receive(message))
      .on('error', (error) => void this.end(messageOf(error)))
      .on('exit', (code) => void this.end(`it ended its thread with exit code ${code}`));

    // Ticks are counted, as a clock would blame the code for a pause of the whole process.
    let [lastPulse, quietMs] = [0, 0];
    this.watch = setInterval(() => {
      const now = Atomics.load(pulse, 0);
      quietMs = now === lastPulse ? quietMs + PULSE_MS : 0;
      lastPulse = now;
      const isLoading = [...this.calls.values()].some(({ isLoad }) => isLoad);
      const limitMs = isLoading ? loadTimeoutMs(timeoutMs) : timeoutMs;
      if (quietMs > limitMs) void this.end(tookTooLong(limitMs));
    }, PULSE_MS);
  }

  get isIdle(): boolean {
    return this.calls.size === 0;
  }

  /** Without a batch, it only loads the module. */
  run(path: string, batch?: Batch): Promise<Transformed[]> {
    if (this.ended) return Promise.reject(this.ended);
    const call = ++this.lastCall;
    this.paths.add(path);
    this.worker.postMessage({ call, path, batch } satisfies ToThread);
    return new Promise((resolve, reject) => this.calls.set(call, { isLoad: !batch, resolve, reject }));
  }

  async end(reason: string): Promise<void> {
    this.ended ??= new ThreadEnded(reason);
    clearInterval(this.watch);
    for (const { reject } of this.calls.values()) reject(this.ended);
    this.calls.clear();
    await this.worker.terminate();
  }

  private receive(message: FromThread): void {
    if ('stray' in message)
      return log.warn(`${[...this.paths].join(' or ')} threw outside of any call: ${message.stray}`);
    const call = this.calls.get(message.call);
    this.calls.delete(message.call);
    if ('problem' in message) call?.reject(new Failure(message.problem));
    else call?.resolve(message.results);
  }
}
