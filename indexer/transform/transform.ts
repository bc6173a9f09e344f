import { existsSync } from 'node:fs';
import pLimit from 'p-limit';
import { codeDigest } from '../mapping/read/code-digest.js';
import { messageOf, Outage } from '../support/errors.js';
import type { Batch, Transformed } from './protocol.js';
import { Results } from './results.js';
import type { Code, Seat, Threads } from './threads.js';
import { ThreadEnded } from './transform-thread.js';

/** One version of one module. It outlives a thread that a document has ended, for as long as the files stay the same. */
export class Transform {
  /** Why it cannot run any more. */
  lost?: Outage;
  private seat?: Seat;
  private ready?: Promise<Seat>;
  /** After a thread has ended, its documents run one by one, and nothing else does. */
  private readonly alone = pLimit(1);
  private suspectBatches = 0;

  /** One that is `harmful` has ended a thread or failed to load, and never shares one. */
  constructor(
    private readonly code: Code,
    private readonly threads: Threads,
    private harmful = false,
  ) {}

  async load(): Promise<Seat> {
    if (this.lost) throw this.lost;
    if (!this.ready || this.seat?.thread.ended) this.ready = this.takeSeat(this.harmful || this.suspectBatches > 0);
    return this.ready;
  }

  async run(batch: Batch): Promise<Transformed[]> {
    while (this.suspectBatches > 0) await this.alone(() => Promise.resolve());
    try {
      return await (await this.load()).run(batch);
    } catch (error) {
      if (!(error instanceof ThreadEnded)) throw error;
    }
    this.suspectBatches++;
    return this.alone(() => this.runOneByOne(batch).finally(() => this.endSuspicion()));
  }

  async close(): Promise<void> {
    this.lost ??= new Outage('transform', `${this.code.path} is no longer loaded.`);
    await this.seat?.leave();
  }

  private async runOneByOne({ ids, documents, ...batch }: Batch): Promise<Transformed[]> {
    const results = new Results(documents.length, batch.limits);
    for (const [at, document] of documents.entries()) {
      if (results.isFull) break;
      const seat = await this.load();
      const [result = null] = await seat
        .run({ ...batch, ids: ids.slice(at, at + 1), documents: [document] })
        .catch((error) => {
          if (this.lost) throw this.lost;
          this.harmful = true;
          return [{ reason: messageOf(error) }];
        });
      results.put(at, result);
    }
    return results.all;
  }

  /** If another module ended the thread, this one goes back to sharing. */
  private async endSuspicion(): Promise<void> {
    if (--this.suspectBatches === 0 && !this.harmful) await this.seat?.leave();
  }

  private async takeSeat(apart: boolean): Promise<Seat> {
    const { path, digest } = this.code;
    this.seat = undefined;
    try {
      if (!existsSync(path)) throw new Error('there is no such file');
      const seat = this.threads.seat(this.code, { apart });
      this.seat = seat;
      await seat.run();
      // Checked afterwards, so that no other code ever runs under this digest.
      if (codeDigest(path) !== digest) throw new Error('it has changed since it was read');
      return seat;
    } catch (error) {
      // Another module may have ended it.
      if (error instanceof ThreadEnded && !apart && !this.lost) return this.takeSeat(true);
      const [cause] = messageOf(error).split('\n');
      this.lost ??= new Outage('transform', `cannot load ${path}: ${cause?.replace(/\.$/, '')}.`);
      await this.close();
      throw this.lost;
    }
  }
}
