import { randomUUID } from 'node:crypto';
import { closeSync, ftruncateSync, openSync, readSync, unlinkSync, writevSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../support/errors.js';
import type { Health } from '../support/health.js';

/** About twenty million integer keys. Past it, work stays in memory until the log is paused. */
const MOST_BYTES = 256 * 1024 * 1024;

/**
 * Work that waits for a slow index, in a temporary file, so that the log can be read on for the others. The file has no name, and
 * needs none: the slot sends again what it holds.
 */
export class Spill {
  /** With one index, nobody gains from reading ahead. */
  isWanted = false;
  private file?: number;
  private end = 0;
  private texts = 0;

  constructor(
    private readonly health: Health,
    private readonly signal: AbortSignal,
  ) {
    signal.addEventListener('abort', () => this.file !== undefined && closeSync(this.file), { once: true });
  }

  /** Gives what takes the text back, once. Nothing, if it has to stay in memory. */
  put(text: string): (() => string) | undefined {
    if (!this.isWanted || this.end > MOST_BYTES || this.signal.aborted) return undefined;
    const [start, bytes] = [this.end, Buffer.from(text)];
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
    return this.take.bind(this, this.file, start, bytes.length);
  }

  private take(file: number, start: number, length: number): string {
    this.signal.throwIfAborted();
    const bytes = Buffer.alloc(length);
    readSync(file, bytes, 0, length, start);
    if (--this.texts === 0) ftruncateSync(file, (this.end = 0));
    return bytes.toString();
  }

  private open(): number {
    const path = join(tmpdir(), `aftercommit-${randomUUID()}`);
    const file = openSync(path, 'wx+', 0o600);
    unlinkSync(path);
    return file;
  }
}
