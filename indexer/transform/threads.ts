import { existsSync, realpathSync } from 'node:fs';
import { codeDigest } from '../mapping/read/code-digest.js';
import type { Batch, Transformed } from './protocol.js';
import { TransformThread } from './transform-thread.js';

/** Each takes memory of its own, so further modules share these. */
const SHARED_THREADS = 3;

export interface Code {
  path: string;
  digest: string;
}

/** A module in a thread. */
export interface Seat {
  readonly thread: TransformThread;
  /** Without a batch, it only loads the module. */
  run(batch?: Batch): Promise<Transformed[]>;
  leave(): Promise<void>;
}

/** `file` is where its path led when it was loaded. */
type Loaded = Code & { file: string; hasLeft?: boolean };

function isOnDisk({ path, file, digest }: Loaded): boolean {
  return existsSync(path) && realpathSync(path) === file && codeDigest(path) === digest;
}

/** Gives modules their threads. */
export class Threads {
  private readonly shared = new Map<TransformThread, Loaded[]>();

  constructor(private readonly timeoutMs: number) {}

  /** A module that is `apart` gets a thread of its own. */
  seat(code: Code, { apart }: { apart: boolean }): Seat {
    const own: Loaded = { ...code, file: realpathSync(code.path) };
    const [thread, modules] = (apart ? undefined : this.toShare(own)) ?? [new TransformThread(this.timeoutMs), []];
    modules.push(own);
    if (!apart) this.shared.set(thread, modules);
    const leave = async (): Promise<void> => {
      own.hasLeft = true;
      const others = modules.filter(({ hasLeft }) => !hasLeft);
      // Only its end makes a thread forget a module. The others are loaded again when they are next needed.
      if (others.length === 0 || (thread.isIdle && others.every(isOnDisk))) await thread.end('it was closed');
    };
    return { thread, run: (batch) => thread.run(own.file, batch), leave };
  }

  /** A thread never reads a file twice, so one that has seen other contents would run those under the new digest. */
  private toShare({ file }: Loaded): [TransformThread, Loaded[]] | undefined {
    for (const thread of this.shared.keys()) if (thread.ended) this.shared.delete(thread);
    if (this.shared.size < SHARED_THREADS) return undefined;
    return [...this.shared]
      .sort(([, a], [, b]) => a.length - b.length)
      .find(([, modules]) => modules.every((other) => other.file !== file && isOnDisk(other)));
  }
}
