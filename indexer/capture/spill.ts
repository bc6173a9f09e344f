import { randomUUID } from 'node:crypto';
import { closeSync, ftruncateSync, openSync, readSync, unlinkSync, writevSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../support/errors.js';
import type { Health } from '../support/health.js';
import { testable } from '../support/time.js';

/** About twenty million integer keys. */
const MOST_BYTES = testable('SPILL_BYTES', 256 * 1024 * 1024);

/**
 * Work that waits for a slow index, in a temporary file, so that the log can be read on for the others. The file has no name, and
 * needs none: the slot sends again what it holds.
 */
export class Spill {
  private file?: number;
  private end = 0;
  private texts = 0;

  constructor(
    private readonly health: Health,
    private readonly signal: AbortSignal,
    /** With one index, nobody gains from reading ahead. */
    readonly isWanted: () => boolean,
  ) {
    signal.addEventListener('abort', () => this.file !== undefined && closeSync(this.file), { once: true });
  }

  get isFull(): boolean {
    return this.end > MOST_BYTES;
  }

  /** Events leave the other half to keys, which would need a repair. */
  get isHalfFull(): boolean {
    return this.end > MOST_BYTES / 2;
  }

  /** Gives what takes the value back, once. Nothing, if it has to stay in memory. */
  put<T>(value: T): (() => T) | undefined {
    if (!this.isWanted() || this.isFull || this.signal.aborted) return undefined;
    const [start, bytes] = [this.end, Buffer.from(JSON.stringify(value))];
    try {
      if (writevSync((this.file ??= this.open()), [bytes], start) < bytes.length) throw new Error('the disk is full');
    } catch (error) {
      const fix = `Make ${tmpdir()} writable, or set TMPDIR.`;
      this.health.warn(
        'spill',
        `Other indexes may wait for a slow one, whose work cannot go to a file: ${messageOf(error)}. ${fix}`,
      );
      return undefined;
    }
    this.health.working('spill');
    this.end += bytes.length;
    this.texts++;
    return this.taker<T>(this.file, start, bytes.length);
  }

  /** Made here, so that it keeps neither the value nor its bytes alive. */
  private taker<T>(file: number, start: number, length: number): () => T {
    return () => {
      this.signal.throwIfAborted();
      const bytes = Buffer.alloc(length);
      readSync(file, bytes, 0, length, start);
      if (--this.texts === 0) ftruncateSync(file, (this.end = 0));
      return JSON.parse(bytes.toString()) as T;
    };
  }

  private open(): number {
    const path = join(tmpdir(), `aftercommit-${randomUUID()}`);
    const file = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
    return file;
  }
}

/** In place of `put`, for what stays in memory. */
export function holding<T>(value: T): () => T {
  return () => value;
}
