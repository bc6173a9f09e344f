import { randomBytes } from 'node:crypto';
import { dischargeCommand, enlistCommand } from '../state/doubts.js';
import { showDigest } from '../state/presence.js';
import type { Store } from '../state/store.js';
import { errorOf } from './job-failure.js';
import type { Job, JobHandler } from './job.js';

/** Runs jobs in a command's own process. Versions make that safe beside a leader, who sees if the command dies over a write. */
export class DirectWriter {
  private name?: string;

  /** `presence` is a session that lasts as long as the command. */
  constructor(
    readonly presence: Store,
    private readonly handler: JobHandler,
  ) {}

  async run(job: Job): Promise<void> {
    const send = () => this.handler({ ...job, patient: true });
    const { failure } = await this.asWriter(job.generation, send, (result) => !result.failure?.unanswered);
    if (failure) throw errorOf(failure);
  }

  /** Whatever `work` reads and writes, the leader's jobs compare nothing meanwhile. */
  async asWriter<T>(
    generation: string,
    work: () => Promise<T>,
    hasEnded: (result: T) => boolean = () => true,
  ): Promise<T> {
    const { presence } = this;
    if (!this.name) {
      // A crash that loses these notes ends in a repair anyway.
      await presence.query('SET synchronous_commit = off');
      this.name = randomBytes(8).toString('hex');
      await showDigest(presence, this.name);
    }
    await enlistCommand(presence, generation, this.name);
    let ended = false;
    try {
      const result = await work();
      ended = hasEnded(result);
      return result;
    } finally {
      await dischargeCommand(presence, generation, this.name, { ended });
    }
  }
}
