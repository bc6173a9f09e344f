// This folder elects the one process that reads the log, and wires its term together.
import { announce, showDigest, openPresence, tryLock } from '../state/presence.js';
import { Store } from '../state/store.js';
import { askLeader, type WaitOutcome } from '../state/waits.js';
import type { Session } from '../postgres/session.js';
import { Condition } from '../support/condition.js';
import { isBug, messageOf, UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { abortable, childController, sleep } from '../support/time.js';
import { CodeOffer } from './code-offer.js';
import { DRAIN_MS, keepTrying } from './keep-trying.js';
import type { Leader, LeaderOptions } from './leader.js';
import { StreamTroubles } from './stream-troubles.js';
import { runTerm } from './term.js';
import type { WaitOptions } from './waiter.js';
import { WalLimit, TooMuchWal, moveSlotOn } from './wal-limit.js';
import type { Resources } from './resources.js';

const STANDBY_POLL_MS = 250;
const LONGEST_RETRY_MS = 2000;
const WAIT_RETRY_MS = 100;

export interface CampaignOptions extends Pick<LeaderOptions, 'autoSetup' | 'files'> {
  /** It is a command's, which nobody should count on as a standby. */
  forCommand?: boolean;
}

/** Leads when no other process does, and starts over from nothing whenever a term ends. */
export class Campaign {
  role: 'starting' | 'standby' | 'leader' = 'starting';
  leader?: Leader;
  /** Fires when the role changes. */
  private inRole = new AbortController();
  private readonly changes = new Condition();
  private readonly troubles = new StreamTroubles();
  private readonly walLimit: WalLimit;
  private terms = 0;
  /** The latest term that could not begin for a cause that only a person can remove. */
  private refused = { term: 0, cause: '' };
  private knownId?: string;
  private drainBy?: number;

  constructor(
    private readonly runtime: Resources,
    private readonly options: CampaignOptions,
  ) {
    this.walLimit = new WalLimit(runtime.config.maxWalHeldBytes);
  }

  /** Resolves, after draining, when `stop` fires. */
  run(stop: AbortSignal): Promise<void> {
    const trying = { health: this.runtime.health, topic: 'campaign', stop, longestPauseMs: LONGEST_RETRY_MS };
    return keepTrying(trying, (started) => this.attempt(stop, started));
  }

  /** The time for draining counts from now, also if `stop` comes later. */
  beginStopping(): void {
    this.drainBy = performance.now() + DRAIN_MS;
  }

  /** Waits for all that was committed before the call, whoever leads, and through changes of leader. */
  async wait(options: WaitOptions, signal: AbortSignal): Promise<WaitOutcome> {
    const termsBefore = this.terms;
    const isRefused = (): boolean => this.refused.term > termsBefore;
    for (;;) {
      await this.changes.until(() => this.role !== 'starting' || isRefused(), signal);
      if (isRefused() && !this.leader) return { deadLetters: 0, broken: [this.refused.cause] };
      const { leader } = this;
      const attempt = childController(signal, leader?.signal ?? this.inRole.signal);
      try {
        if (leader) return await leader.waiter.wait(options, attempt.signal);
        return await abortable(askLeader(this.runtime.store, options, attempt.signal), signal);
      } catch (error) {
        // Anything else is a change of leader or an outage, which the campaign reports and the next attempt outlasts.
        if (!attempt.signal.aborted && isBug(error)) this.runtime.health.bug(error);
        await sleep(WAIT_RETRY_MS, signal);
      } finally {
        attempt.abort();
      }
    }
  }

  private become(role: Campaign['role'], leader?: Leader): void {
    this.role = role;
    this.leader = leader;
    this.inRole.abort();
    this.inRole = new AbortController();
    this.changes.notify();
  }

  private async attempt(stop: AbortSignal, started: () => void): Promise<void> {
    const { postgres, concurrency, name } = this.runtime.config;
    const { files, forCommand } = this.options;
    const presence = await abortable(openPresence(postgres, concurrency), stop);
    try {
      if (files) await showDigest(new Store(presence, name), files.digest);
      const code = new CodeOffer(new Store(presence, name), this.runtime.transforms, files?.definitions);
      const takeLead = async (): Promise<boolean> =>
        !(await code.shouldLeaveLead()) && tryLock(presence, name, 'leader');
      while (!(await abortable(takeLead(), stop))) {
        if (this.role !== 'standby') {
          if (!forCommand) {
            await announce(presence, name, 'standby');
            log.info('Another process leads. Waiting as a standby.');
          }
          started();
          this.become('standby');
        }
        this.runtime.health.beat();
        await sleep(STANDBY_POLL_MS, stop);
      }
      await this.lead(presence, code, stop, started);
    } finally {
      this.become('starting');
      await presence.close();
    }
  }

  private async lead(presence: Session, code: CodeOffer, stop: AbortSignal, started: () => void): Promise<void> {
    const { runtime, troubles, knownId } = this;
    this.terms++;
    try {
      await runTerm(runtime, {
        ...this.options,
        presence,
        code,
        knownId,
        walLimit: this.walLimit,
        stop,
        silenceMs: troubles.silenceMs,
        drainBy: () => this.drainBy ?? performance.now() + DRAIN_MS,
        onStreaming: (leader, { installation }) => {
          this.knownId = installation.id;
          started();
          this.become('leader', leader);
        },
      });
    } catch (error) {
      if (error instanceof UsageError && !this.leader) this.refused = { term: this.terms, cause: messageOf(error) };
      const control = new Store(presence, runtime.config.name);
      if (error instanceof TooMuchWal) await moveSlotOn(control, runtime.pool);
      await troubles.learnFrom(error, control);
      throw error;
    }
  }
}
